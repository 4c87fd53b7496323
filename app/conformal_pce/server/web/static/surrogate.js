// A surrogate's page. It holds the chosen output and significance, and tells each part when they change.

import { get, root, send } from "./api.js";
import { showDistribution, watchThreshold } from "./distribution.js";
import { byId, fill, html } from "./dom.js";
import * as format from "./format.js";
import { listOutputs, showProfile } from "./outputs.js";
import { showParity } from "./parity.js";
import { showSobol } from "./sobol.js";
import { showDetails, showSummary } from "./summary.js";
import { offerExports, showCalls } from "./usage.js";
import { watchValidation } from "./validation.js";
import { startWhatIf } from "./what-if.js";
import { showWidths } from "./widths.js";

const SIGNIFICANCES = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001];

/** What the parts of the page read: the surrogate, and the choices made at its top. */
class View {
  #asked = new Map();

  constructor(surrogate) {
    this.surrogate = surrogate;
    this.path = `/surrogates/${surrogate.id}`;
  }

  get output() {
    const index = byId("output").selectedIndex;
    const [name, unit] = [this.surrogate.outputs[index], this.surrogate.output_units[index]];
    return { index, name, unit, title: format.labelled(name, unit), accuracy: this.surrogate.accuracy[name] };
  }

  /** The runs that have a result in the chosen output, and the `units` (runs or groups) that calibrate it. */
  get runs() {
    const { rows, groups, incomplete_outputs: incomplete } = this.surrogate;
    const { name } = this.output;
    const own = Object.hasOwn(incomplete, name) && incomplete[name];
    const units = own ? Math.round(1 / own.min_significance) - 1 : (groups?.count ?? rows);
    const count = own ? own.rows : rows;
    return { rows: count, units, groups: groups && units < count && { count: units } };
  }

  get significance() {
    return Number(byId("significance").value);
  }

  get level() {
    return format.percent(1 - this.significance);
  }

  /** Those of a reply's warnings that the summary does not already show. */
  unshown(warnings) {
    return warnings.filter(({ code }) => !this.surrogate.warnings.some((shown) => shown.code === code));
  }

  /** Fetches the data of a plot, once: a surrogate never changes. */
  data(plot, query = {}) {
    const key = JSON.stringify([plot, query]);
    if (!this.#asked.has(key)) {
      this.#asked.set(key, get(`/ui/api${this.path}/${plot}`, query));
      this.#asked.get(key).catch(() => this.#asked.delete(key));
    }
    return this.#asked.get(key);
  }
}

function offerOutputs({ outputs }, asked) {
  fill(
    byId("output"),
    outputs.map((name, n) => html("option", { selected: String(n) === asked }, name)),
  );
  byId("output-choice").hidden = outputs.length === 1;
}

/** Outputs that lack results support fewer levels, so the one `wanted` may have to wait for another output. */
function offerLevels({ runs }, wanted) {
  const levels = SIGNIFICANCES.filter((level) => level >= 1 / (runs.units + 1));
  const chosen = [wanted, 0.05, levels.at(-1)].find((level) => levels.includes(level));
  const option = (level) =>
    html("option", { value: level, selected: level === chosen }, format.percent(1 - level));
  fill(byId("significance"), levels.map(option));
}

async function remove(view) {
  if (!confirm(`Delete ${byId("name").textContent}? This cannot be undone.`)) return;
  try {
    await send(view.path, { method: "DELETE" });
    location.assign(`${root}/`);
  } catch (error) {
    fill(byId("delete-error"), error.message);
  }
}

async function start() {
  const view = new View(await get(`/surrogates/${byId("surrogate").dataset.id}`));
  const asked = new URLSearchParams(location.search);
  let wanted = Number(asked.get("significance"));
  offerOutputs(view.surrogate, asked.get("output"));
  offerLevels(view, wanted);
  byId("surrogate").hidden = false;
  showDetails(view);
  listOutputs(view);
  offerExports(view);
  const parts = [
    startWhatIf(view, (point, answer) => [showCalls(view, point), showProfile(view, answer)]),
    showSummary,
    showParity,
    showSobol,
    showWidths,
    showDistribution,
    watchThreshold(view),
    watchValidation(view),
  ];
  const refresh = () => parts.forEach((part) => part(view));
  for (const id of ["output", "significance"]) {
    byId(id).addEventListener("change", () => {
      if (id === "output") offerLevels(view, wanted);
      else wanted = view.significance;
      history.replaceState(null, "", `?output=${view.output.index}&significance=${view.significance}`);
      refresh();
    });
  }
  byId("as-errors").addEventListener("change", () => showParity(view));
  byId("delete").addEventListener("click", () => remove(view));
  refresh();
}

start().catch((error) => fill(byId("page-error"), error.message));
