// The front page: stored surrogates by name and version, and the fits in progress.

import { ASYNC, get, post, root } from "./api.js";
import { byId, fill, html, tag } from "./dom.js";
import { acceptFiles } from "./files.js";
import * as format from "./format.js";
import { follow, jobRow, pause } from "./job.js";
import { take } from "./train.js";

const onlyName = new URLSearchParams(location.search).get("name");
const expanded = new Set(onlyName ? [onlyName] : []);
const openRows = new Map();
const startedHere = new Set();
let entries = [];
let cursor = null;

function row(entry, earlier, toggle) {
  const { worst } = entry;
  const cell = (label, content, kind) => html("td", { "data-label": label, class: kind }, content);
  const link = html(
    "a",
    { href: `${root}/ui/surrogates/${entry.id}` },
    entry.name ?? `Unnamed ${entry.id.slice(0, 8)}`,
  );
  if (entry.damaged) {
    const why = html("td", { colspan: 7 }, tag("damaged", "bad"), " ", entry.warnings[0].message);
    const name = html("td", {}, link.textContent, " ", entry.name && tag(`v${entry.version}`), " ", toggle);
    return html("tr", { class: earlier && "earlier" }, name, why);
  }
  const warned = entry.cautions > 0 && tag(format.counted(entry.cautions, "caution"), "warn");
  return html(
    "tr",
    { class: earlier && "earlier" },
    html(
      "td",
      {},
      link,
      " ",
      entry.name && tag(`v${entry.version}`),
      entry.aliases.map((alias) => [" ", tag(`@${alias}`)]),
      " ",
      warned,
      " ",
      toggle,
    ),
    cell("Predicts", entry.outputs > 1 ? format.counted(entry.outputs, "output") : worst.name),
    cell("Q²", [format.isPoor(worst) && [tag("poor", "bad"), " "], format.q2(worst.q2)], "number"),
    cell("RMSE", format.withUnit(format.number(worst.rmse, 3), worst.unit), "number"),
    cell("Inputs", format.count(entry.inputs), "number"),
    cell("Runs", format.count(entry.rows), "number"),
    cell("Solver", format.solver(entry)),
    cell("Trained", format.when(entry.created_at)),
  );
}

function versionRows([newest, ...earlier]) {
  const rows = earlier.map((entry) =>
    Object.assign(row(entry, true), { hidden: !expanded.has(newest.name) }),
  );
  function onclick() {
    const open = !expanded.has(newest.name);
    if (open) expanded.add(newest.name);
    else expanded.delete(newest.name);
    toggle.setAttribute("aria-expanded", open);
    for (const node of rows) node.hidden = !open;
  }
  const state = {
    type: "button",
    class: "link small",
    "aria-expanded": String(expanded.has(newest.name)),
    onclick,
  };
  const toggle = rows.length > 0 && html("button", state, `${rows.length} earlier`);
  return [row(newest, false, toggle), rows];
}

function render() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const shown = entries.filter((entry) =>
    (entry.name ?? `unnamed ${entry.id}`).toLowerCase().includes(wanted),
  );
  const groups = new Map();
  for (const entry of shown) {
    const key = entry.name ?? entry.id;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(entry);
  }
  fill(byId("entries"), [...groups.values()].map(versionRows));
  fill(
    byId("count"),
    format.counted(shown.length, "version"),
    cursor && ` among the newest ${format.count(entries.length)}`,
    onlyName && [` of “${onlyName}”. `, html("a", { href: `${root}/` }, "Show every name")],
  );
  byId("older").hidden = !cursor;
  byId("list").hidden = !entries.length && !onlyName;
  byId("empty").hidden = !byId("list").hidden;
}

async function load(after) {
  const page = await get("/ui/api/registry", { name: onlyName, cursor: after });
  entries = after ? [...entries, ...page.items] : page.items;
  cursor = page.next_cursor;
  render();
}

/** A job that has left the queue either made a surrogate, or stays in view with the reason why not. */
async function refreshJobs() {
  const open = (await get("/ui/api/jobs")).filter((job) => !startedHere.has(job.id));
  for (const job of open) {
    if (!openRows.has(job.id)) {
      const added = jobRow(job);
      openRows.set(job.id, added);
      byId("jobs").append(added.node);
    }
    openRows.get(job.id).update(job);
  }
  for (const [id, { node, update }] of openRows) {
    if (open.some((job) => job.id === id)) continue;
    const job = await get(`/jobs/${id}`);
    if (job.surrogate_id) await load();
    if (job.error) update(job);
    else node.remove();
    openRows.delete(id);
  }
  byId("jobs").hidden = !byId("jobs").querySelector(".job");
}

async function trainExample() {
  byId("example").disabled = true;
  fill(byId("example-error"));
  try {
    const started = await post("/ui/api/example", {}, ASYNC);
    const { node, update } = jobRow(started);
    byId("example-error").before(node);
    startedHere.add(started.id);
    const job = await follow(started, update);
    if (job.surrogate_id) location.assign(`${root}/ui/surrogates/${job.surrogate_id}`);
  } catch (error) {
    fill(byId("example-error"), error.message);
  }
  byId("example").disabled = false;
}

/** A file cannot follow a link, so this page holds the training page too, and becomes it. */
function trainOn(file) {
  history.pushState(null, "", `${root}/ui/train`);
  showByAddress();
  take(file);
}

function showByAddress() {
  byId("registry").hidden = location.pathname.endsWith("/ui/train");
  byId("train").hidden = !byId("registry").hidden;
}

const complain = (error) => fill(byId("registry-error"), error.message);

byId("filter").addEventListener("input", render);
byId("older").addEventListener("click", () => load(cursor).catch(complain));
byId("example").addEventListener("click", trainExample);
acceptFiles(byId("first-drop"), trainOn);
addEventListener("popstate", showByAddress);

// Jobs are read first, so that one which ends in between is in one list or the other.
for (let loaded = false; ; await pause(openRows.size ? 1 : 4)) {
  if (loaded && (document.hidden || byId("registry").hidden)) continue;
  try {
    await refreshJobs();
    if (!loaded) await load();
    loaded = true;
    fill(byId("registry-error"));
  } catch (error) {
    complain(error);
  }
}
