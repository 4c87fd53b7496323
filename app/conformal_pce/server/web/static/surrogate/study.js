// What every view reads: the surrogate, and the user's choices.
// These live in the address, as they were typed.

import { get, post } from "../api.js";
import * as format from "../format.js";

const SIGNIFICANCES = [0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.001];
// Browsers refuse to change the address as often as a slider moves.
const ADDRESS_DELAY_MS = 200;

/**
 * A choice about an input or an output goes by its `title`, so that it cannot pass to one in another unit.
 */
const titled = (variable, index) => ({
  ...variable,
  index,
  title: format.labelled(variable.name, variable.unit),
});

/** Each has the `runs` that have a result in it, with the `units` (runs or groups) that calibrate it. */
export function outputsOf({ outputs, output_units, accuracy, rows, groups, incomplete_outputs: incomplete }) {
  return outputs.map((name, n) => {
    const partial = Object.hasOwn(incomplete, name) && incomplete[name];
    const units = partial ? Math.round(1 / partial.min_significance) - 1 : (groups?.count ?? rows);
    const count = partial ? partial.rows : rows;
    const runs = { rows: count, units, groups: groups && units < count && { count: units } };
    return titled({ name, unit: output_units[n], accuracy: accuracy[name], runs }, n);
  });
}

/** The coverage that an output's bounds aim at. With too few runs, that is less than was asked for. */
export const aimOf = ({ runs }, significance) =>
  format.coverage(1 - Math.max(significance, 1 / (runs.units + 1)));

export class Study {
  #choices = new URLSearchParams(location.search);
  #read = new Set();
  #refused = new Set();
  #watchers = [];
  #asked = new Map();
  #timer = null;

  static async open(id) {
    const paths = [
      `/surrogates/${id}`,
      `/ui/api/surrogates/${id}/sliders`,
      `/ui/api/surrogates/${id}/curves`,
    ];
    return new Study(...(await Promise.all(paths.map((path) => get(path)))));
  }

  constructor(surrogate, sliders, curves) {
    this.surrogate = surrogate;
    this.path = `/surrogates/${surrogate.id}`;
    this.stem = surrogate.name ? `${surrogate.name}-v${surrogate.version}` : surrogate.id.slice(0, 8);
    this.inputs = surrogate.inputs.map((input, n) => titled({ ...input, ...sliders[n] }, n));
    this.outputs = outputsOf(surrogate);
    this.hasCurves = curves.length > 0;
    this.curves = (this.read("curves") === "off" ? [] : curves).map((curve, n) =>
      titled({ ...curve, outputs: curve.outputs.map((q) => this.outputs[q]) }, n),
    );
    const inCurves = new Set(this.curves.flatMap((curve) => curve.outputs));
    const singles = this.outputs.filter((output) => !inCurves.has(output));
    /** What takes a limit: a curve as a whole, or an output that is part of none. */
    this.quantities = [...singles.map((output) => ({ ...output, outputs: [output] })), ...this.curves];
    this.quantities.sort((a, b) => a.outputs[0].index - b.outputs[0].index);
  }

  read(key, fallback = "") {
    this.#read.add(key);
    return this.#choices.get(key) ?? fallback;
  }

  /** Takes [key, text] pairs. Empty text removes a choice. */
  write(...changes) {
    for (const [key, text] of changes) text === "" ? this.#choices.delete(key) : this.#choices.set(key, text);
    this.#timer ??= setTimeout(() => this.saveAddress(), ADDRESS_DELAY_MS);
    for (const watcher of this.#watchers) watcher();
  }

  /** Calls `watcher` now, and after every change of a choice. */
  watch(watcher) {
    this.#watchers.push(watcher);
    watcher();
  }

  /** Makes a box, a select or a checkbox hold one choice. Returns the control. */
  bind(control, key, fallback = "") {
    const ticks = control.type === "checkbox";
    control.addEventListener("change", () =>
      this.write([key, ticks ? String(control.checked) : control.value]),
    );
    this.watch(() => {
      const text = this.read(key, String(fallback));
      if (ticks) control.checked = text === "true";
      else control.value = text;
      if (control.selectedIndex !== -1) return this.#refused.delete(key);
      this.#refused.add(key);
      control.value = fallback;
    });
    return control;
  }

  /** The choices as a query, which carries them to another version. */
  get query() {
    return this.#choices.toString() && `?${this.#choices}`;
  }

  saveAddress() {
    clearTimeout(this.#timer);
    this.#timer = null;
    history.replaceState(null, "", location.pathname + this.query + location.hash);
  }

  get keys() {
    return [...this.#choices.keys()];
  }

  /** The choices that this version cannot follow. Those of a view that was never opened are not judged. */
  get strays() {
    const kind = (key) => key.split(".")[0];
    const judged = new Set([...this.#read].map(kind));
    const strays = this.keys.filter(
      (key) => this.#refused.has(key) || (judged.has(kind(key)) && !this.#read.has(key)),
    );
    return strays.map((key) => [key, this.#choices.get(key)]);
  }

  get significance() {
    return Number(document.getElementById("significance").value);
  }

  get aim() {
    return format.aim(this.significance);
  }

  /** Whether the summary already shows a warning of this kind. */
  shows({ code }) {
    return this.surrogate.warnings.some((shown) => shown.code === code);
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

  /** Asks a question of the public API, at the chosen significance. */
  ask(route, fields) {
    return post(`${this.path}/${route}`, { significance: this.significance, ...fields });
  }
}

/** The significances on offer that this many runs or groups support, the smallest last. */
export const significancesFor = (units) =>
  SIGNIFICANCES.filter((significance) => significance >= 1 / (units + 1));

export const worstFirst = (outputs) =>
  outputs.toSorted((a, b) => (b.accuracy.relative_error ?? -1) - (a.accuracy.relative_error ?? -1));

/**
 * The `prediction`, `lower` and `upper` of one output in one row of a reply, which is flat if it has no
 * other.
 */
export function valueIn(reply, row, { index }) {
  const at = (part) => (Array.isArray(reply[part][row]) ? reply[part][row][index] : reply[part][row]);
  return { prediction: at("prediction"), lower: at("lower"), upper: at("upper") };
}
