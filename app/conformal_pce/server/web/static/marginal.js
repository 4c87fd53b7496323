// A distribution that the user declares for an input: its fields, and what they send.

import { byId, html } from "./dom.js";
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
    Object.assign(this, { type, name });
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
    const given = Object.entries(this.#texts).filter(([, text]) => text.trim());
    const parameters = given.map(([field, text]) => [field, this.#value(field, text.trim())]);
    return { type: this.type, ...Object.fromEntries(parameters) };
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
