// Builds elements. Every string becomes a text node, so users' names can never become markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A right-to-left override in a name would reverse the figures after it, so it is spelt out. */
const harmless = (child) =>
  child.replace?.(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`) ??
  child;

/** Replaces a node's children. Nested lists are flattened, and false, null and "" are left out. */
export function fill(node, ...children) {
  // The text of a text area is its value, and must go back to the server as it came.
  const isValue = node.tagName === "TEXTAREA";
  const shown = present(children);
  node.replaceChildren(...(isValue ? shown : shown.map(harmless)));
  return node;
}

export const note = (...children) => html("p", { class: "quiet small" }, children);
export const tag = (text, tone = "") => html("span", { class: `tag ${tone}` }, text);
export const failure = (error) => html("p", { class: "error", role: "alert" }, error.message);

/**
 * The levels of a category, each in a box since it may hold commas. Those after the first `most` are counted.
 */
export const levelList = (levels, most = Infinity) => [
  levels.slice(0, most).map((level) => [html("span", { class: "level" }, String(level)), " "]),
  levels.length > most && `and ${levels.length - most} more`,
];

export const option = (value, text = value) => html("option", { value }, text);
export const button = (text, onclick, kind) => html("button", { type: "button", class: kind, onclick }, text);

/** The rows of a description list, from [term, value] pairs. */
export const terms = (pairs) =>
  pairs.filter(Boolean).map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));

const titled = (code) => `${code[0].toUpperCase()}${code.slice(1).replaceAll("_", " ")}`;

function noticeList(warnings, kind) {
  const item = ({ code, message }) => html("li", {}, html("strong", {}, `${titled(code)}. `), message);
  return html("ul", { class: kind }, warnings.map(item));
}

/** The codes of the notes that the user has unfolded. They stay so when their panel is drawn again. */
const unfolded = new Set();

function foldedNotes(notes) {
  const codes = [...new Set(notes.map(({ code }) => code))];
  const count = notes.length === 1 ? "1 note" : `${notes.length} notes`;
  const summary = html("summary", {}, `${count}: ${codes.map(titled).join(", ")}`);
  function ontoggle({ target }) {
    for (const code of codes) {
      if (target.open) unfolded.add(code);
      else unfolded.delete(code);
    }
  }
  const open = codes.some((code) => unfolded.has(code));
  return html("details", { open, ontoggle }, summary, noticeList(notes, "notes"));
}

/** Shows the cautions, and folds the notes away. A warning with no severity counts as a caution. */
export function notices(warnings) {
  if (!warnings.length) return false;
  const cautions = warnings.filter(({ severity }) => severity !== "note");
  const notes = warnings.filter(({ severity }) => severity === "note");
  return html(
    "div",
    { class: "notices" },
    cautions.length > 0 && noticeList(cautions, "cautions"),
    notes.length > 0 && foldedNotes(notes),
  );
}

/** A table that scrolls within its card. The columns from `firstNumber` on are set as numbers. */
export function table(label, headings, rows, firstNumber = 1) {
  const line = (kind, cells) =>
    html(
      "tr",
      {},
      cells.map((cell, n) => html(kind, { class: n >= firstNumber && "number" }, cell)),
    );
  const body = html(
    "tbody",
    {},
    rows.map((cells) => line("td", cells)),
  );
  const region = { class: "scrolls", tabindex: 0, role: "region", "aria-label": label };
  return html("div", region, html("table", {}, html("thead", {}, line("th", headings)), body));
}

const latest = new WeakMap();

/** Fills a panel with what `produce` resolves to, or with its error. Only the latest call is shown. */
export async function show(panel, produce) {
  latest.set(panel, produce);
  panel.setAttribute("aria-busy", "true");
  const content = await produce().catch(failure);
  if (latest.get(panel) !== produce) return;
  fill(panel, content).setAttribute("aria-busy", "false");
}

/** Wraps a task so that calls during a run collapse into one more run, which sees the newest state. */
export function oneAtATime(task) {
  let running = null;
  let again = false;
  async function drain() {
    try {
      while (again) {
        again = false;
        await task(() => again);
      }
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    running ??= drain();
    return running;
  };
}
