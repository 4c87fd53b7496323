// The training page. Every change is previewed by the server, with the code that will do the training.

import { ASYNC, upload } from "./api.js";
import { Columns } from "./columns.js";
import { acceptFiles, byId, fill, html, notices, oneAtATime } from "./dom.js";
import * as format from "./format.js";
import { follow, jobRow } from "./job.js";

const form = byId("training");
const check = oneAtATime(preview);
const columns = new Columns(check);
let file = null;
let isTable = true;
let usable = false;

function typed(section) {
  const controls = [...byId(section).querySelectorAll("[name]:enabled")];
  return Object.fromEntries(
    controls.map(({ name, value }) => [name, value.trim()]).filter(([, value]) => value),
  );
}

const fields = () => ({ ...typed("read-options"), ...columns.fields() });

function settle(fault, place = "columns-error") {
  usable = !fault;
  for (const id of ["file-error", "columns-error"]) fill(byId(id), id === place && fault);
  fill(byId("blocked"), fault && "Mend the error above first.");
  fill(byId("roles"), columns.tally());
  byId("start").disabled = !usable;
}

/** The server's advice names a field of the API, which here is a column's role. */
const forThisPage = (message) =>
  message.replace(/put its name( or position)? in `ignore`/, "set its role to skipped");

function showPreview(read) {
  if (read.refusal) read.refusal.detail = forThisPage(read.refusal.detail);
  const warnings = read.warnings.filter(({ code }) => code !== "output_assumed");
  isTable = read.source !== null;
  const kept = read.usable_rows !== null && read.usable_rows < read.rows;
  fill(
    byId("reading"),
    html("strong", {}, file.name),
    `: ${format.counted(read.rows, "run")}`,
    kept && `, of which ${format.count(read.usable_rows)} can be used`,
    html("br"),
    html(
      "span",
      { class: "quiet small" },
      isTable ? format.source(read.source) : "A whole training request, which is sent as it is.",
    ),
  );
  columns.update(read);
  fill(
    byId("preview-warnings"),
    notices(warnings.map(({ code, message }) => ({ code, message: forThisPage(message) }))),
  );
  settle(read.refusal?.detail, read.refusal?.column === null ? "columns-error" : null);
  byId("columns").hidden = byId("fit").hidden = false;
  byId("read-options").hidden = byId("fit-options").hidden = !isTable;
}

async function preview(outdated) {
  if (columns.lack()) return settle(columns.lack());
  form.setAttribute("aria-busy", "true");
  try {
    const read = await upload("/ui/api/preview", file, fields());
    if (!outdated()) showPreview(read);
  } catch (error) {
    if (outdated()) return;
    settle(error.message, "file-error");
    fill(byId("reading"), html("strong", {}, file.name));
    Object.assign(byId("read-options"), { hidden: false, open: true });
  } finally {
    form.setAttribute("aria-busy", "false");
  }
}

function readAfresh() {
  columns.clear();
  byId("columns").hidden = byId("fit").hidden = true;
  for (const id of ["file-error", "name-error", "fit-error", "progress"]) fill(byId(id));
  fill(byId("reading"), `Reading ${file.name}…`);
  check();
}

function take(chosen) {
  const name = form.elements.namedItem("name");
  const stem = (given) =>
    given?.name
      .replace(/\.[^.]*$/, "")
      .replaceAll("@", "-")
      .trim();
  if (!name.value || name.value === stem(file)) name.value = stem(chosen);
  // Options that suited one file could silently misread another.
  if (chosen.name !== file?.name)
    for (const control of byId("read-options").querySelectorAll("[name]")) control.value = "";
  byId("read-options").open = Object.keys(typed("read-options")).length > 0;
  file = chosen;
  readAfresh();
}

async function train(event) {
  event.preventDefault();
  // Enter in a column's field or a reading option means "check this", not "train".
  if (document.activeElement.closest("#columns, #read-options") || !usable) return;
  for (const id of ["name-error", "fit-error", "progress"]) fill(byId(id));
  byId("start").hidden = true;
  usable = false;
  try {
    const started = await upload(
      "/surrogates",
      file,
      isTable ? { ...fields(), ...typed("fit-options") } : {},
      ASYNC,
    );
    const { node, update } = jobRow(started);
    fill(
      byId("progress"),
      node,
      html("p", { class: "quiet small" }, "The fit goes on if you leave this page."),
    );
    const job = await follow(started, update);
    if (job.surrogate_id) location.assign(`/ui/surrogates/${job.surrogate_id}`);
    else fill(byId("progress"), node);
  } catch (error) {
    const aboutName = error.code === "invalid_name" && isTable;
    fill(byId(aboutName ? "name-error" : "fit-error"), error.message);
    form.elements.namedItem(aboutName ? "name" : "solver").focus();
  }
  byId("start").hidden = false;
  usable = !byId("start").disabled;
}

function offerDegree() {
  form.elements.degree.disabled = form.elements.solver.value === "auto";
}

acceptFiles(byId("drop"), take);
byId("read-options").addEventListener("change", readAfresh);
form.elements.solver.addEventListener("change", offerDegree);
form.addEventListener("submit", train);
offerDegree();
