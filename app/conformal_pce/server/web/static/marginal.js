// What the user declares of a column, an input's distribution or an output's range: its fields, and what
// they send.

import { button, byId, fill, html } from "./dom.js";
import * as format from "./format.js";

const FAMILIES = JSON.parse(byId("training").dataset.families);

export const familiesFor = ({ text }) => (text ? ["categorical"] : Object.keys(FAMILIES));

/** Text that is no number is sent as it is, for the server to refuse by name. */
const read = (text) => (Number.isNaN(format.parse(text)) ? text : format.parse(text));

export class Marginal {
  #texts;
  #levels;

  /** The parameters start at what was inferred, or else at what the column's cells suggest. */
  constructor(type, { name, values, levels, distribution }) {
    this.type = type;
    this.name = name;
    const { lower, upper, mean, std } = values ?? {};
    const measured = std ? { lower, upper, mean: format.within(mean, std), std: format.number(std) } : {};
    const fresh = type === "categorical" ? { values: levels } : measured;
    const known = distribution?.type === type ? distribution : fresh;
    const text = (field) => [known[field] ?? []].flat().join(this.#isLevels(field) ? "\n" : ", ");
    this.#texts = Object.fromEntries(FAMILIES[type].map((field) => [field, text(field)]));
    this.#levels = levels ?? [];
  }

  controls(changed) {
    return Object.entries(this.#texts).map(([field, value]) => {
      const onchange = ({ target }) => {
        this.#texts[field] = target.value;
        changed();
      };
      const shared = { onchange, "aria-label": `${field} of ${this.name}` };
      const rows = Math.min(8, value.split("\n").length + 1);
      const control = this.#isLevels(field)
        ? html("textarea", { ...shared, rows, wrap: "off", placeholder: "one on each line" }, value)
        : html("input", { ...shared, value, class: !this.#takesLists && "short" });
      return html("label", { class: "small" }, `${field} `, control);
    });
  }

  get spec() {
    const filled = Object.entries(this.#texts).filter(([, text]) => text.trim());
    const parameters = filled.map(([field, text]) => [field, this.#value(field, text.trim())]);
    return { type: this.type, ...Object.fromEntries(parameters) };
  }

  get fault() {
    const lists = Object.keys(this.#texts).filter((field) => this.#takesLists && !this.#isLevels(field));
    return format.unclearComma(lists.map((field) => this.#texts[field]).join(" "));
  }

  get #takesLists() {
    return "values" in this.#texts;
  }

  #isLevels(field) {
    return this.type === "categorical" && field === "values";
  }

  /** A level may hold a comma, so each has a line. Those of the column stay numbers or booleans. */
  #value(field, text) {
    if (!this.#isLevels(field)) return this.#takesLists ? format.items(text).map(read) : read(text);
    const lines = text.split("\n").map((line) => line.trim());
    return lines.filter(Boolean).map((line) => this.#levels.find((level) => String(level) === line) ?? line);
  }
}

/** The physical range of an output. Its boxes appear once they are asked for. */
export class Range {
  #boxes;
  #labels;

  constructor(changed) {
    const box = () => html("input", { class: "short", placeholder: "none", onchange: changed });
    this.#boxes = { lower: box(), upper: box() };
    this.#labels = Object.entries(this.#boxes).map(([end, input]) =>
      html("label", { class: "small" }, `${end} `, input),
    );
    const open = () => {
      this.set({});
      this.#boxes.lower.focus();
    };
    this.node = html("span", { class: "marginal" }, button("Add a physical range", open, "link small"));
  }

  label(name) {
    for (const [end, box] of Object.entries(this.#boxes)) box.ariaLabel = `${end} end of ${name}`;
  }

  set(ends) {
    for (const [end, value] of Object.entries(ends)) this.#boxes[end].value = value;
    fill(this.node, html("span", { class: "quiet small" }, "Physical range"), this.#labels);
  }

  get spec() {
    const filled = Object.entries(this.#boxes).filter(([, box]) => box.value.trim());
    return Object.fromEntries(filled.map(([end, box]) => [end, format.parse(box.value)]));
  }

  get fault() {
    const { lower = -Infinity, upper = Infinity } = this.spec;
    return !(lower < upper) && "Type numbers such as 0 and 1.5, with lower below upper. Either may be empty.";
  }
}
