// The table in which each column of a file gets a role, each input a distribution and each output a range.

import { byId, fill, html, levelList } from "./dom.js";
import * as format from "./format.js";
import { familiesFor, Marginal, Range } from "./marginal.js";
import { tickChanges } from "./options.js";

const USED = ["input", "output"];
const ROLES = [...USED, "group", "skipped", "ignored"];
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
    this.column = column;
    this.fixed = fixed;
    this.changed = changed;
    this.role = column.role;
    this.firstRole = column.role;
    this.isStatus = column.reason === "status";
    this.range = new Range(() => changed(this));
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
        html("div", { class: "marginal" }, this.familyChoice, this.#parameters, this.range.node, this.#why),
        this.#fault,
      ),
    );
  }

  /** A status column that is skipped still marks failed runs. One that is ignored does not. */
  canBe(role) {
    return role === "ignored" ? this.isStatus : !(this.column.text && role === "output");
  }

  /** What is amiss in the row's own fields, if anything. */
  get fault() {
    return { input: this.marginal, output: this.range }[this.role]?.fault;
  }

  setRole(role) {
    this.role = role;
    this.roleChoice.value = role;
    for (const name of ROLES) this.node.classList.toggle(name, name === role);
    this.familyChoice.hidden = role !== "input";
    this.#parameters.hidden = role !== "input";
    this.range.node.hidden = this.fixed || role !== "output";
    const { distribution, reason } = this.column;
    const inferred = !this.marginal && role === "input" && distribution;
    const prefix = this.fixed ? "" : "inferred: ";
    this.familyChoice.options[0].text = inferred ? `${prefix}${distribution.type}` : "inferred";
    fill(this.#why, inferred ? inWords(distribution) : role === "skipped" && reason);
  }

  update(column) {
    this.column = column;
    fill(this.#name, format.labelled(column.name, column.unit));
    this.range.label(column.name);
    this.setRole(this.role);
  }

  /** A row can be marked with no text, where the text is about several. */
  blame(fault, blamed = Boolean(fault)) {
    fill(this.#fault, fault);
    this.blamed = blamed;
    this.node.classList.toggle("blamed", blamed);
  }

  #chooseRole() {
    this.setRole(this.roleChoice.value);
    this.changed(this);
  }

  #chooseFamily() {
    const type = this.familyChoice.value;
    this.marginal = type ? new Marginal(type, this.column) : null;
    fill(
      this.#parameters,
      this.marginal?.controls(() => this.changed(this)),
    );
    // Until the next preview, the marginal at hand may be one that was declared.
    this.column = { ...this.column, distribution: null };
    this.setRole(this.role);
    this.changed(this);
  }
}

/** An item of `inputs` or `outputs` is a name, or an object that has one. */
const nameOf = (item) => item.name ?? item;

function roleChange(rows, role) {
  const named =
    rows.length > 2 ? [format.counted(rows.length, "column")] : rows.map((row) => row.column.name);
  return {
    text: `set the role of ${named.join(" and ")} to ${role}`,
    make: () => rows.forEach((row) => row.setRole(role)),
  };
}

function rangeChange(row, item) {
  const ends = ["lower", "upper"].filter((end) => item[end] != null && item[end] !== row.range.spec[end]);
  if (!ends.length) return null;
  return {
    text: `set ${ends.map((end) => `${end} to ${item[end]}`).join(" and ")}`,
    make: () => row.range.set(Object.fromEntries(ends.map((end) => [end, item[end]]))),
  };
}

/** Several ranges are offered as one change. */
function joined(ranges) {
  if (ranges.length < 2) return ranges;
  return [{ text: "make those ends their ranges", make: () => ranges.forEach((range) => range.make()) }];
}

export class Columns {
  #rows = [];
  #showAll = false;
  #more = html("button", { type: "button", class: "link" });
  #gap = html("tr", {}, html("td", { colspan: 4 }, this.#more));

  /** `changed` is called after every choice that the user makes. */
  constructor(changed) {
    this.changed = changed;
    byId("no-groups").addEventListener("change", changed);
    byId("column-filter").addEventListener("input", () => this.#layOut());
    this.#more.addEventListener("click", () => {
      const next = this.#matching()[FIRST_SHOWN];
      this.#showAll = true;
      this.#layOut();
      next.roleChoice.focus();
    });
    byId("last-outputs").addEventListener("change", ({ target }) => {
      const used = this.#rows.filter((row) => USED.includes(row.role) && row.canBe("output"));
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
    byId("column-filter").value = "";
    byId("last-outputs").value = "";
    byId("no-groups").checked = false;
    fill(byId("column-rows"));
  }

  update({ columns, source }) {
    if (!this.#rows.length)
      this.#rows = columns.map((column) => new Row(column, !source, (row) => this.#edited(row)));
    this.#rows.forEach((row, n) => row.update(columns[n]));
    byId("column-tools").hidden = !source || columns.length <= 12;
    this.#layOut();
  }

  /** Marks the columns at these indices and no others, with any `fault` beside each. */
  blame(indices, fault) {
    this.#rows.forEach((row, n) => row.blame(indices.includes(n) && fault, indices.includes(n)));
    this.#layOut();
  }

  has(name) {
    return Boolean(this.#find(name));
  }

  /** Brings a column's role into view. */
  focus(name) {
    const row = this.#find(name);
    if (!row.node.isConnected) {
      byId("column-filter").value = "";
      this.#showAll = true;
      this.#layOut();
    }
    row.roleChoice.focus();
  }

  /** The changes that make the table send a remedy's roles and ranges. It is null if the table cannot. */
  changesFor(remedy) {
    const roles = this.#rolesFor(remedy);
    if (!roles) return null;
    const changes = ROLES.flatMap((role) => {
      const moved = this.#rows.filter((row) => roles.get(row) === role && row.role !== role);
      return moved.length ? [roleChange(moved, role)] : [];
    });
    const ranges = (remedy.outputs ?? []).map((item) => rangeChange(this.#find(nameOf(item)), item));
    changes.push(...joined(ranges.filter(Boolean)));
    if (typeof remedy.groups === "boolean") changes.push(...tickChanges(byId("no-groups"), !remedy.groups));
    return changes;
  }

  /** What is lacking before the server can be asked, if anything. */
  lack() {
    const role = USED.find((wanted) => !this.#having(wanted).length);
    return this.#rows.length > 0 && role && `Choose at least one ${role}.`;
  }

  /** Shows what is amiss in each row's own fields, and returns the first such fault. */
  showFaults() {
    const fault = this.#rows.map((row) => row.fault).find(Boolean);
    if (fault) {
      this.#rows.forEach((row) => row.blame(row.fault));
      this.#layOut();
    }
    return fault;
  }

  /** The names of the inputs among these references. */
  inputsAmong(references) {
    return this.#among(references).map((row) => row.column.name);
  }

  makeOutputs(references) {
    this.#assign(this.#among(references), () => "output");
  }

  /** Whether the server comes to these roles by itself, once it is told which inputs to leave out. */
  get followDefaults() {
    const dropped = (row) => row.firstRole === "input" && row.role !== "output";
    const asItWas = (row) =>
      row.firstRole === "skipped" ? !USED.includes(row.role) : row.role === row.firstRole;
    const hasText = (role) => this.#having(role).some((row) => row.column.text && !row.isStatus);
    const moved = this.#rows.filter((row) => !asItWas(row));
    // Which columns of text it takes depends on the numbers that are left.
    if (moved.length > 0 && hasText("input") && hasText("skipped")) return false;
    return moved.every(dropped) && this.#having("output").every((row) => !Object.keys(row.range.spec).length);
  }

  /**
   * The roles of a training request. There are none before the first preview. Unless they are `named`, the
   * server chooses the inputs and outputs. A column that it skips by itself is not sent in `ignore`, which
   * would turn a status column off.
   */
  fields(named) {
    const groups =
      this.#having("group")[0]?.column.reference ?? (byId("no-groups").checked ? false : undefined);
    if (!this.#rows.length || this.#rows[0].fixed) return { groups };
    const input = ({ column, marginal }) => ({
      name: named ? column.reference : undefined,
      distribution: marginal?.spec,
    });
    const output = ({ column, range }) => ({ name: column.reference, ...range.spec });
    const ignored = this.#rows.filter((row) => !USED.includes(row.role) && row.role !== row.firstRole);
    return {
      inputs: this.#having("input").map(input),
      outputs: named ? this.#having("output").map(output) : undefined,
      ignore: ignored.map((row) => row.column.reference),
      groups,
    };
  }

  tally() {
    const [inputs, outputs, groups] = ROLES.map((role) => this.#having(role));
    const skipped = this.#rows.length - inputs.length - outputs.length - groups.length;
    byId("last-outputs").placeholder = outputs.length;
    return [
      format.counted(inputs.length, "input"),
      format.counted(outputs.length, "output"),
      skipped && `${skipped} skipped`,
      groups.length && `grouped by ${groups[0].column.name}`,
    ]
      .filter(Boolean)
      .join(", ");
  }

  /** Only one column can name the groups. */
  #edited(row) {
    if (row.role === "group") {
      for (const other of this.#having("group")) if (other !== row) other.setRole(other.firstRole);
      byId("no-groups").checked = false;
    }
    this.changed();
  }

  /** The role that a remedy gives to each row that it bears on, or null if some row cannot have it. */
  #rolesFor({ inputs, outputs, ignore, groups }) {
    const roles = new Map();
    // Each of these fields takes the place of the one that was sent.
    for (const [field, role] of [
      [inputs, "input"],
      [outputs, "output"],
      [groups, "group"],
    ]) {
      if (field !== undefined) for (const row of this.#having(role)) roles.set(row, "skipped");
    }
    const groupColumn = groups && groups !== true ? [groups] : [];
    const listed = { input: inputs, output: outputs, skipped: ignore, group: groupColumn };
    for (const [role, items] of Object.entries(listed)) {
      for (const item of items ?? []) {
        const row = this.#find(nameOf(item));
        if (!row || row.fixed || !row.canBe(role) || item.distribution) return null;
        if (role !== "skipped") roles.set(row, role);
        else if (row.isStatus) roles.set(row, "ignored");
        // The column of the groups is sent in `ignore` too, and a remedy repeats what was sent.
        else if (row.role !== "group") roles.set(row, "skipped");
      }
    }
    return roles;
  }

  #find(name) {
    const byReference = this.#rows.find((row, n) => [row.column.reference, `column ${n + 1}`].includes(name));
    return byReference ?? this.#rows.find((row) => row.column.name === name);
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
