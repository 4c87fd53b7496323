// The training page. Every change is previewed by the server, with the code that will do the training.

import { Adviser } from "./advice.js";
import { ASYNC, root, upload } from "./api.js";
import { Columns } from "./columns.js";
import { button, byId, fill, html, levelList, notices, oneAtATime } from "./dom.js";
import { acceptFiles } from "./files.js";
import * as format from "./format.js";
import { follow, jobRow } from "./job.js";
import { clearOptions, faultIn, statedIn } from "./options.js";
import { readingOptions } from "./reading.js";

const SHOWN_OTHERWISE = ["output_assumed", "input_looks_like_result"];

const form = byId("training");
const check = oneAtATime(preview);
const columns = new Columns(check);
const reading = readingOptions(readAfresh);
const adviser = new Adviser(form, columns, remedyApplied);
const runOptions = byId("run-options");
let file = null;
let results = null;
let likelyResults = [];
let isRequest = false;
let usable = false;

const files = () => (results ? { x: file, y: results } : { data: file });
const fileNames = () => (results ? `${file.name} and ${results.name}` : file.name);

/** The server's message, and then what to do about it here. A whole request has no controls to point to. */
const advised = (message, subject, fields) => [message, !isRequest && adviser.advise(subject, fields)];

/** The server looks for results among the inputs, and stores its warning, only if it chooses the roles. */
const leavesRolesOpen = () => columns.inputsAmong(likelyResults).length > 0 && columns.followDefaults;

function fields() {
  const all = {
    ...reading.fields(),
    ...columns.fields(!leavesRolesOpen()),
    ...statedIn(runOptions),
  };
  const isStated = (value) => value !== undefined && value.length !== 0;
  return Object.fromEntries(Object.entries(all).filter(([, value]) => isStated(value)));
}

/** A remedy's button goes when it is pressed, so the focus must move on. */
function remedyApplied(changedFields) {
  fill(byId("fit-error"));
  const changesReading = changedFields.some((field) => field in reading.fields());
  if (changesReading) {
    reading.node.open = true;
    reading.node.querySelector("summary").focus();
    readAfresh();
  } else if (changedFields.every((field) => byId("fit").contains(form.elements.namedItem(field)))) {
    byId("start").focus();
  } else {
    byId("roles").focus();
    check();
  }
}

/** The offer is kept until it is settled, also where the server no longer looks. */
function offerResults() {
  const names = columns.inputsAmong(likelyResults);
  const message = [
    levelList(names, 8),
    " can be predicted from the columns before, as results can. ",
    "A result that is taken as an input makes the model look better than it is. ",
    !columns.followDefaults &&
      "With the roles or ranges that you chose, the model will not repeat this warning. ",
    button(names.length > 1 ? "Make them outputs" : "Make it an output", () => {
      columns.makeOutputs(likelyResults);
      byId("roles").focus();
    }),
  ];
  fill(byId("likely-results"), names.length > 0 && notices([{ code: "input_looks_like_result", message }]));
}

function settle(fault, place = "columns-error") {
  usable = !fault;
  for (const id of ["file-error", "columns-error", "options-error"]) fill(byId(id), id === place && fault);
  offerResults();
  fill(byId("blocked"), fault && "Mend the error above first.");
  fill(byId("roles"), columns.tally());
  byId("start").disabled = !usable;
}

function showReading(read) {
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
      read.source && format.source(read.source),
      isRequest && "A whole training request, which is sent as it is.",
    ),
  );
}

function showWarnings({ warnings, fields }) {
  const shown = warnings.filter(({ code }) => !SHOWN_OTHERWISE.includes(code));
  const withAdvice = (warning) => ({
    ...warning,
    message: advised(warning.message, warning, fields[warning.code]),
  });
  fill(byId("preview-warnings"), notices(shown.map(withAdvice)));
  const aboutGroups = byId("no-groups").checked || shown.some(({ code }) => code === "grouped_runs");
  byId("grouping").hidden = isRequest || !aboutGroups;
}

/** A refusal that is about one column stands beside it. Any other stands above the table. */
function showRefusal(refusal) {
  const blamed = refusal?.columns ?? [];
  const fault = refusal && advised(refusal.detail, refusal, refusal.fields);
  const isAboutOne = blamed.length === 1;
  columns.blame(blamed, isAboutOne && fault);
  settle(fault, isAboutOne ? null : "columns-error");
}

function showPreview(read, rolesWereOpen) {
  isRequest = read.source === null && !results;
  if (read.suggested_outputs) likelyResults = read.suggested_outputs;
  else if (rolesWereOpen && !read.refusal) likelyResults = [];
  showReading(read);
  columns.update(read);
  showWarnings(read);
  showRefusal(read.refusal);
  byId("columns").hidden = false;
  byId("fit").hidden = false;
  for (const node of [reading.node, runOptions, byId("fit-options"), byId("drawing")])
    node.hidden = isRequest;
}

/** Shows the first fault that the page can find by itself, and says whether there is one. */
function showLocalFault() {
  const faults = [
    [columns.showFaults(), null],
    [columns.lack(), "columns-error"],
    [faultIn(runOptions)?.fault, "options-error"],
  ];
  const first = faults.find(([fault]) => fault);
  if (first) settle(...first);
  return Boolean(first);
}

async function preview(outdated) {
  if (showLocalFault()) return;
  form.setAttribute("aria-busy", "true");
  try {
    const rolesAreOpen = leavesRolesOpen();
    const read = await upload("/ui/api/preview", files(), fields());
    if (!outdated()) showPreview(read, rolesAreOpen);
  } catch (error) {
    if (outdated()) return;
    settle(advised(error.message, error), "file-error");
    fill(byId("reading"), html("strong", {}, fileNames()));
    reading.node.hidden = false;
    reading.node.open = true;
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
  const unreadable = faultIn(runOptions);
  if (unreadable) unreadable.control.value = "";
  byId("columns").hidden = true;
  byId("fit").hidden = true;
  for (const id of ["file-error", "name-error", "fit-error", "progress"]) fill(byId(id));
  fill(byId("reading"), `Reading ${fileNames()}…`);
  check();
}

export function take(chosen) {
  const name = form.elements.namedItem("name");
  const stem = (named) =>
    named?.name
      .replace(/\.[^.]*$/, "")
      .replaceAll("@", "-")
      .trim();
  if (!name.value || name.value === stem(file)) name.value = stem(chosen);
  // Options that suited one file could silently misread another.
  if (chosen.name !== file?.name) {
    reading.clear();
    clearOptions(runOptions);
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
  if (document.activeElement.closest("#columns, details") || !usable || showLocalFault()) return;
  for (const id of ["name-error", "fit-error", "progress"]) fill(byId(id));
  byId("start").hidden = true;
  usable = false;
  try {
    const started = await upload(
      "/surrogates",
      files(),
      isRequest ? {} : { ...fields(), ...statedIn(byId("fit")) },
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
    else fill(byId("progress"), node, job.error && advised(null, job.error));
  } catch (error) {
    const aboutName = error.code === "invalid_name" && !isRequest;
    fill(byId(aboutName ? "name-error" : "fit-error"), advised(error.message, error));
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
runOptions.addEventListener("change", check);
form.elements.degree.addEventListener("input", nameDefaultSolver);
form.addEventListener("submit", train);
nameDefaultSolver();
