// The training page. Every change is previewed by the server, with the code that will do the training.

import { ASYNC, root, upload } from "./api.js";
import { Columns } from "./columns.js";
import { button, byId, fill, html, levelList, notices, oneAtATime } from "./dom.js";
import { acceptFiles } from "./files.js";
import * as format from "./format.js";
import { follow, jobRow } from "./job.js";
import { unclearComma } from "./marginal.js";
import { readingOptions } from "./reading.js";

const SHOWN_OTHERWISE = ["output_assumed", "input_looks_like_result"];

/** The server's advice names fields of the API, and here each is a control. */
const ADVICE = [
  [/(status column is misread), put it in `ignore`/, "$1, set its role to ignored"],
  [/put (it|its name( or position)?) in `ignore`/, "set its role to skipped"],
  ["list it in `inputs`", "set its role to input"],
  [/Add any that affect the result to `inputs`.*/, "If one affects the result, set its role to input."],
  [/Put any that are results in `outputs`.*/, "Set the role of any that are results to output or skipped."],
  ["Choose columns with `inputs` and `outputs`", "Choose the roles of the columns"],
  ["set `outputs` to the column of the results", "give the role output to the column of the results"],
  ["Leave that out of `outputs`", "Set its role to skipped"],
  ["Train on fewer `outputs`", "Train on fewer outputs"],
  [/declare it in `outputs`, as in .*/, "make it an end of the output's physical range."],
  [
    "Set `groups` to name them yourself, or to false",
    "To name them yourself, give a column the role group. If there are none, tick the box below",
  ],
  [/^`groups`/, "The column with the role group"],
  ["one of `failed_values`", "listed as meaning a failed run"],
  [
    "empty their results and train again",
    "list their results under “Results that mean a failed run”, or empty them",
  ],
  ["declare the input's `values`", "choose the distribution categorical and list them"],
  ["declare the input as categorical, with its `values`", "choose the distribution categorical"],
  ["`delimiter`", "“Delimiter”"],
  ["`decimal`", "“Decimal mark”"],
  ["`header`", "“Line of the names”"],
  ["`sheet`", "“Sheet”"],
  ["`encoding`", "“Encoding”"],
  ["`degree`", "“Degree”"],
];

const form = byId("training");
const check = oneAtATime(preview);
const columns = new Columns(check);
const reading = readingOptions(readAfresh);
let file = null;
let results = null;
let likelyResults = [];
let isRequest = false;
let usable = false;

function fitOptions() {
  const typed = [...byId("fit-options").querySelectorAll("[name]")].map(({ name, value }) => [
    name,
    value.trim(),
  ]);
  return {
    ...Object.fromEntries(typed.filter(([, value]) => value)),
    exchangeable: !byId("not-random").checked,
  };
}

const files = () => (results ? { x: file, y: results } : { data: file });
const fileNames = () => (results ? `${file.name} and ${results.name}` : file.name);
const failedValues = () => format.items(byId("failed-values").value).map(format.parse);

const failuresFault = () =>
  unclearComma(byId("failed-values").value) ||
  (failedValues().some(Number.isNaN) && "Type numbers with commas between them, such as -1, 9999.");

const forThisPage = (message) =>
  isRequest ? message : ADVICE.reduce((text, [theirs, ours]) => text.replace(theirs, ours), message);

/** The server looks for results among the inputs, and stores its warning, only if it chooses the roles. */
const leavesRolesOpen = () => columns.inputsAmong(likelyResults).length > 0 && columns.followDefaults;

function fields() {
  const all = {
    ...reading.fields(),
    ...columns.fields(!leavesRolesOpen()),
    failed_values: failedValues(),
  };
  const isGiven = (value) => value !== undefined && value.length !== 0;
  return Object.fromEntries(Object.entries(all).filter(([, value]) => isGiven(value)));
}

/** A button within a warning. The warning goes when it is pressed, so the focus must move on. */
const offer = (text, take) =>
  button(text, () => {
    take();
    byId("roles").focus();
  });

/** The offer is kept until it is settled, also where the server no longer looks. */
function offerResults() {
  const names = columns.inputsAmong(likelyResults);
  const message = [
    levelList(names, 8),
    " can be predicted from the columns before, as results can. ",
    "A result that is taken as an input makes the model look better than it is. ",
    !columns.followDefaults &&
      "With the roles or ranges that you chose, the model will not repeat this warning. ",
    offer(names.length > 1 ? "Make them outputs" : "Make it an output", () =>
      columns.makeOutputs(likelyResults),
    ),
  ];
  fill(byId("likely-results"), names.length > 0 && notices([{ code: "input_looks_like_result", message }]));
}

function offerRanges() {
  const ranges = columns.suggestedRanges();
  if (!ranges.length) return null;
  const ends = Object.entries(ranges[0]).map(([end, value]) => `${end} to ${value}`);
  const text = ranges.length > 1 ? "Make those ends their ranges" : `Set ${ends.join(" and ")}`;
  return [" ", offer(text, () => columns.takeSuggestedRanges())];
}

function settle(fault, place = "columns-error") {
  usable = !fault;
  for (const id of ["file-error", "columns-error", "failures-error"]) fill(byId(id), id === place && fault);
  offerResults();
  fill(byId("blocked"), fault && "Mend the error above first.");
  fill(byId("roles"), columns.tally());
  byId("start").disabled = !usable;
}

function showPreview(read, rolesWereOpen) {
  const hasRoles = read.source !== null;
  isRequest = !hasRoles && !results;
  if (read.refusal) read.refusal.detail = forThisPage(read.refusal.detail);
  const warnings = read.warnings.filter(({ code }) => !SHOWN_OTHERWISE.includes(code));
  likelyResults = read.suggested_outputs ?? (rolesWereOpen && !read.refusal ? [] : likelyResults);
  const kept = read.usable_rows !== null && read.usable_rows < read.rows;
  fill(
    byId("reading"),
    html("strong", {}, fileNames()),
    `: ${format.counted(read.rows, "run")}`,
    kept && `, of which ${format.count(read.usable_rows)} can be used`,
    html("br"),
    html(
      "span",
      { class: "quiet small" },
      hasRoles && format.source(read.source),
      isRequest && "A whole training request, which is sent as it is.",
    ),
  );
  columns.update(read);
  const shown = warnings.map(({ code, message }) => ({
    code,
    message: [forThisPage(message), code === "output_at_limit" && offerRanges()],
  }));
  fill(byId("preview-warnings"), notices(shown));
  const aboutGroups = byId("no-groups").checked || warnings.some(({ code }) => code === "grouped_runs");
  byId("grouping").hidden = isRequest || !aboutGroups;
  settle(read.refusal?.detail, read.refusal?.column === null ? "columns-error" : null);
  byId("columns").hidden = byId("fit").hidden = false;
  for (const node of [reading.node, ...["failures", "fit-options", "drawing"].map(byId)])
    node.hidden = isRequest;
}

/** Shows the first fault that the page can find by itself, and says whether there is one. */
function showOwnFault() {
  const faults = [
    [columns.showFaults(), null],
    [columns.lack(), "columns-error"],
    [failuresFault(), "failures-error"],
  ];
  const found = faults.find(([fault]) => fault);
  if (found) settle(...found);
  return Boolean(found);
}

async function preview(outdated) {
  if (showOwnFault()) return;
  form.setAttribute("aria-busy", "true");
  try {
    const rolesAreOpen = leavesRolesOpen();
    const read = await upload("/ui/api/preview", files(), fields());
    if (!outdated()) showPreview(read, rolesAreOpen);
  } catch (error) {
    if (outdated()) return;
    settle(forThisPage(error.message), "file-error");
    fill(byId("reading"), html("strong", {}, fileNames()));
    Object.assign(reading.node, { hidden: false, open: true });
  } finally {
    form.setAttribute("aria-busy", "false");
  }
}

function readAfresh() {
  byId("no-results").hidden = !results;
  if (!file)
    return fill(byId("reading"), results && `Now choose the file of the inputs for ${results.name}.`);
  columns.clear();
  likelyResults = [];
  isRequest = false;
  // Its field is about to be hidden, where a fault could not be mended.
  if (failuresFault()) byId("failed-values").value = "";
  byId("columns").hidden = byId("fit").hidden = true;
  for (const id of ["file-error", "name-error", "fit-error", "progress"]) fill(byId(id));
  fill(byId("reading"), `Reading ${fileNames()}…`);
  check();
}

export function take(chosen) {
  const name = form.elements.namedItem("name");
  const stem = (given) =>
    given?.name
      .replace(/\.[^.]*$/, "")
      .replaceAll("@", "-")
      .trim();
  if (!name.value || name.value === stem(file)) name.value = stem(chosen);
  // Options that suited one file could silently misread another.
  if (chosen.name !== file?.name) {
    reading.clear();
    byId("failed-values").value = "";
    if (file) results = null;
  }
  reading.node.open = Object.keys(reading.fields()).length > 0;
  file = chosen;
  readAfresh();
}

function takeResults(chosen) {
  results = chosen;
  readAfresh();
}

async function train(event) {
  event.preventDefault();
  // Enter in a column's field or a reading option means "check this", not "train".
  if (document.activeElement.closest("#columns, details") || !usable || showOwnFault()) return;
  for (const id of ["name-error", "fit-error", "progress"]) fill(byId(id));
  byId("start").hidden = true;
  usable = false;
  try {
    const started = await upload(
      "/surrogates",
      files(),
      isRequest ? {} : { ...fields(), ...fitOptions() },
      ASYNC,
    );
    const { node, update } = jobRow(started);
    fill(
      byId("progress"),
      node,
      html("p", { class: "quiet small" }, "The fit goes on if you leave this page."),
    );
    const job = await follow(started, update);
    if (job.surrogate_id) location.assign(`${root}/ui/surrogates/${job.surrogate_id}`);
    else fill(byId("progress"), node);
  } catch (error) {
    const aboutName = error.code === "invalid_name" && !isRequest;
    fill(byId(aboutName ? "name-error" : "fit-error"), forThisPage(error.message));
    form.elements.namedItem(aboutName ? "name" : "solver").focus();
  }
  byId("start").hidden = false;
  usable = !byId("start").disabled;
}

/** With no solver named, the server takes ols if there is a degree. */
function nameDefaultSolver() {
  const { solver, degree } = form.elements;
  solver.options[0].text = degree.value.trim() ? "default: ols" : "auto: chooses its own terms";
}

reading.node.hidden = true;
byId("file-error").after(reading.node);
acceptFiles(byId("drop"), take);
acceptFiles(byId("results-drop"), takeResults);
byId("no-results").addEventListener("click", () => takeResults(null));
byId("failed-values").addEventListener("change", check);
form.elements.degree.addEventListener("input", nameDefaultSolver);
form.addEventListener("submit", train);
nameDefaultSolver();
