// The table in which each column of a file gets a role and, if it is an input, a distribution.

import { byId, fill, html, levelList } from "./dom.js";
import * as format from "./format.js";
import { familiesFor, Marginal } from "./marginal.js";

const ROLES = ["input", "output", "skipped"];
const FIRST_SHOWN = 16;
const LAST_SHOWN = 6;
const LEVELS_SHOWN = 8;

const options = (values, chosen) =>
  values.map((value) => html("option", { selected: value === chosen }, value));

function contents({ values, text, levels }) {
  if (text) return levels ? levelList(levels, LEVELS_SHOWN) : "text";
  if (!values) return "no numbers";
  const missing = ` (${format.count(values.missing)} with no number)`;
  return [
    format.range(values.lower, values.upper),
    values.missing > 0 && html("span", { class: "quiet small" }, missing),
  ];
}

const inWords = (distribution) =>
  distribution.type === "categorical"
    ? format.counted(distribution.values.length, "level")
    : format.parameters(distribution);

/** One column. Its controls are kept while previews come and go, so that the focus stays where it is. */
class Row {
  marginal = null;
  #parameters = html("span", { class: "marginal" });
  #fault = html("p", { class: "error", role: "alert" });
  #name = html("td");
  #why = html("span", { class: "quiet small" });

  constructor(column, fixed, changed) {
    Object.assign(this, { column, fixed, changed, role: column.role, isStatus: column.reason === "status" });
    const control = (label, onchange, ...children) =>
      html("select", { "aria-label": `${label} of ${column.name}`, disabled: fixed, onchange }, children);
    const roles = ROLES.filter((role) => this.canBe(role) || role === column.role);
    this.roleChoice = control("Role", () => this.#chooseRole(), options(roles, column.role));
    this.familyChoice = control(
      "Distribution",
      () => this.#chooseFamily(),
      html("option", { value: "" }),
      options(familiesFor(column)),
    );
    this.node = html(
      "tr",
      {},
      this.#name,
      html("td", {}, contents(column)),
      html("td", {}, this.roleChoice),
      html(
        "td",
        {},
        html("div", { class: "marginal" }, this.familyChoice, this.#parameters, this.#why),
        this.#fault,
      ),
    );
  }

  canBe(role) {
    return !(this.column.text && role === "output");
  }

  setRole(role) {
    this.role = this.roleChoice.value = this.node.className = role;
    this.familyChoice.hidden = this.#parameters.hidden = role !== "input";
    const { distribution, reason } = this.column;
    const inferred = !this.marginal && role === "input" && distribution;
    this.familyChoice.options[0].text = inferred
      ? `${this.fixed ? "" : "inferred: "}${distribution.type}`
      : "inferred";
    fill(this.#why, inferred ? inWords(distribution) : role === "skipped" && reason);
  }

  update(column, fault) {
    this.column = column;
    fill(this.#name, format.labelled(column.name, column.unit));
    fill(this.#fault, fault);
    this.blamed = Boolean(fault);
    this.setRole(this.role);
  }

  #chooseRole() {
    this.setRole(this.roleChoice.value);
    this.changed();
  }

  #chooseFamily() {
    const type = this.familyChoice.value;
    this.marginal = type ? new Marginal(type, this.column) : null;
    fill(this.#parameters, this.marginal?.controls(this.changed));
    // Until the next preview, the marginal at hand may be one that was declared.
    this.column = { ...this.column, distribution: null };
    this.setRole(this.role);
    this.changed();
  }
}

export class Columns {
  #rows = [];
  #showAll = false;
  #more = html("button", { type: "button", class: "link" });
  #gap = html("tr", {}, html("td", { colspan: 4 }, this.#more));

  /** `changed` is called after every choice that the user makes. */
  constructor(changed) {
    this.changed = changed;
    byId("column-filter").addEventListener("input", () => this.#layOut());
    this.#more.addEventListener("click", () => {
      const next = this.#matching()[FIRST_SHOWN];
      this.#showAll = true;
      this.#layOut();
      next.roleChoice.focus();
    });
    byId("last-outputs").addEventListener("change", ({ target }) => {
      const used = this.#rows.filter((row) => row.role !== "skipped" && row.canBe("output"));
      if (target.valueAsNumber >= 1)
        this.#assign(used, (n) => (n < used.length - target.valueAsNumber ? "input" : "output"));
    });
    byId("bulk-role").addEventListener("click", () => {
      // A role would stop a status column from marking failed runs, so it gets one only from its own box.
      const role = byId("bulk-choice").value;
      const rows = this.#matching().filter((row) => row.canBe(role) && !row.isStatus);
      this.#assign(rows, () => role);
    });
  }

  clear() {
    this.#rows = [];
    this.#showAll = false;
    byId("column-filter").value = byId("last-outputs").value = "";
    fill(byId("column-rows"));
  }

  update({ columns, source, refusal }) {
    if (!this.#rows.length) this.#rows = columns.map((column) => new Row(column, !source, this.changed));
    this.#rows.forEach((row, n) => row.update(columns[n], refusal?.column === n && refusal.detail));
    byId("column-tools").hidden = !source || columns.length <= 12;
    this.#layOut();
  }

  /** What is lacking before the server can be asked, if anything. */
  lack() {
    const role = ["input", "output"].find((wanted) => !this.#having(wanted).length);
    return this.#rows.length > 0 && role && `Choose at least one ${role}.`;
  }

  /** The names of the inputs among these references. */
  inputsAmong(references) {
    return this.#among(references).map((row) => row.column.name);
  }

  makeOutputs(references) {
    this.#assign(this.#among(references), () => "output");
  }

  /**
   * The `inputs` and `outputs` of a training request. There are none before the first preview.
   * Skipped columns are not sent in `ignore`, which would turn a status column off.
   */
  fields() {
    if (!this.#rows.length || this.#rows[0].fixed) return {};
    const input = ({ column, marginal }) => ({
      name: column.reference,
      ...(marginal && { distribution: marginal.spec }),
    });
    return {
      inputs: this.#having("input").map(input),
      outputs: this.#having("output").map((row) => row.column.reference),
    };
  }

  tally() {
    const [inputs, outputs, skipped] = ROLES.map((role) => this.#having(role).length);
    byId("last-outputs").placeholder = outputs;
    const used = `${format.counted(inputs, "input")}, ${format.counted(outputs, "output")}`;
    return skipped ? `${used}, ${skipped} skipped` : used;
  }

  #having(role) {
    return this.#rows.filter((row) => row.role === role);
  }

  #among(references) {
    return this.#having("input").filter(
      (row) => row.canBe("output") && references.includes(row.column.reference),
    );
  }

  #matching() {
    const wanted = byId("column-filter").value.trim().toLowerCase();
    return this.#rows.filter((row) => row.column.name.toLowerCase().includes(wanted));
  }

  #assign(rows, roleAt) {
    rows.forEach((row, n) => row.setRole(roleAt(n)));
    this.changed();
  }

  #layOut() {
    const matching = this.#matching();
    const atAnEnd = (_, n) => this.#showAll || n < FIRST_SHOWN || n >= matching.length - LAST_SHOWN;
    const wanted = new Set(matching.filter(atAnEnd));
    const nodes = this.#rows.filter((row) => row.blamed || wanted.has(row)).map((row) => row.node);
    if (wanted.size < matching.length)
      nodes.splice(nodes.indexOf(matching[FIRST_SHOWN - 1].node) + 1, 0, this.#gap);
    fill(this.#more, `Show ${format.counted(matching.length - wanted.size, "more column")}`);
    const body = byId("column-rows");
    if (nodes.length !== body.children.length || nodes.some((node, n) => node !== body.children[n]))
      fill(body, nodes);
  }
}
