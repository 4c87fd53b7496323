// The training page. Every change is previewed by the server, with the code that will do the training.

import { ASYNC, root, upload } from "./api.js";
import { Columns } from "./columns.js";
import { byId, fill, html, levelList, notices, oneAtATime } from "./dom.js";
import { acceptFiles } from "./files.js";
import * as format from "./format.js";
import { follow, jobRow } from "./job.js";
import { readingOptions } from "./reading.js";

const SHOWN_OTHERWISE = ["output_assumed", "input_looks_like_result"];

const form = byId("training");
const check = oneAtATime(preview);
const columns = new Columns(check);
const reading = readingOptions(readAfresh);
let file = null;
let results = null;
let likelyResults = [];
let isRequest = false;
let usable = false;

function typed(section) {
  const controls = [...byId(section).querySelectorAll("[name]:enabled")];
  return Object.fromEntries(
    controls.map(({ name, value }) => [name, value.trim()]).filter(([, value]) => value),
  );
}

const files = () => (results ? { x: file, y: results } : { data: file });
const fileNames = () => (results ? `${file.name} and ${results.name}` : file.name);
const failedValues = () => format.items(byId("failed-values").value).map(format.parse);

const fields = () => ({
  ...reading.fields(),
  ...columns.fields(),
  ...(failedValues().length > 0 && { failed_values: failedValues() }),
});

/** The server looks for these only while no roles are sent, so the offer is kept until it is settled. */
function offerResults() {
  const names = columns.inputsAmong(likelyResults);
  const onclick = () => {
    columns.makeOutputs(likelyResults);
    byId("roles").focus();
  };
  const message = [
    levelList(names, 8),
    " can be predicted from the columns before, as results can. ",
    "A result that is taken as an input makes the model look better than it is. ",
    html("button", { type: "button", onclick }, names.length > 1 ? "Make them outputs" : "Make it an output"),
  ];
  fill(byId("likely-results"), names.length > 0 && notices([{ code: "input_looks_like_result", message }]));
}

function settle(fault, place = "columns-error") {
  usable = !fault;
  for (const id of ["file-error", "columns-error", "failures-error"]) fill(byId(id), id === place && fault);
  offerResults();
  fill(byId("blocked"), fault && "Mend the error above first.");
  fill(byId("roles"), columns.tally());
  byId("start").disabled = !usable;
}

/** The server's advice names a field of the API, which here is a column's role. */
const forThisPage = (message) =>
  message
    .replace(/put (it|its name( or position)?) in `ignore`/, "set its role to skipped")
    .replace("list it in `inputs`", "set its role to input");

function showPreview(read) {
  if (read.refusal) read.refusal.detail = forThisPage(read.refusal.detail);
  const warnings = read.warnings.filter(({ code }) => !SHOWN_OTHERWISE.includes(code));
  const hasRoles = read.source !== null;
  isRequest = !hasRoles && !results;
  likelyResults = read.suggested_outputs ?? likelyResults;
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
  fill(
    byId("preview-warnings"),
    notices(warnings.map(({ code, message }) => ({ code, message: forThisPage(message) }))),
  );
  settle(read.refusal?.detail, read.refusal?.column === null ? "columns-error" : null);
  byId("columns").hidden = byId("fit").hidden = false;
  reading.node.hidden = byId("fit-options").hidden = byId("failures").hidden = isRequest;
}

async function preview(outdated) {
  if (columns.lack()) return settle(columns.lack());
  if (failedValues().some(Number.isNaN))
    return settle("Type numbers with commas between them, such as -1, 9999.", "failures-error");
  form.setAttribute("aria-busy", "true");
  try {
    const read = await upload("/ui/api/preview", files(), fields());
    if (!outdated()) showPreview(read);
  } catch (error) {
    if (outdated()) return;
    settle(error.message, "file-error");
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
  // Its field is about to be hidden, where a fault could not be mended.
  if (failedValues().some(Number.isNaN)) byId("failed-values").value = "";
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
  if (document.activeElement.closest("#columns, details") || !usable) return;
  for (const id of ["name-error", "fit-error", "progress"]) fill(byId(id));
  byId("start").hidden = true;
  usable = false;
  try {
    const started = await upload(
      "/surrogates",
      files(),
      isRequest ? {} : { ...fields(), ...typed("fit-options") },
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
    fill(byId(aboutName ? "name-error" : "fit-error"), error.message);
    form.elements.namedItem(aboutName ? "name" : "solver").focus();
  }
  byId("start").hidden = false;
  usable = !byId("start").disabled;
}

function offerDegree() {
  form.elements.degree.disabled = form.elements.solver.value === "auto";
}

reading.node.hidden = true;
byId("file-error").after(reading.node);
acceptFiles(byId("drop"), take);
acceptFiles(byId("results-drop"), takeResults);
byId("no-results").addEventListener("click", () => takeResults(null));
byId("failed-values").addEventListener("change", check);
form.elements.solver.addEventListener("change", offerDegree);
form.addEventListener("submit", train);
offerDegree();
