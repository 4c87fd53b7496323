// The options for a file that the server does not read rightly by itself.

import { html, note, option } from "./dom.js";
import { clearOptions, statedIn } from "./options.js";

const choice = (name, values) =>
  html(
    "select",
    { name },
    option("", "detect"),
    values.map((value) => option(value)),
  );
const box = (name, attributes) => html("input", { name, placeholder: "detect", ...attributes });

/** `fields` gives the options that are set, for a request. `changed` is called on each change. */
export function readingOptions(changed) {
  const labelled = {
    Delimiter: choice("delimiter", ["comma", "semicolon", "tab", "pipe", "whitespace"]),
    "Decimal mark": choice("decimal", ["point", "comma"]),
    "Line of the names": box("header", { inputmode: "numeric", placeholder: "detect; 0 for none" }),
    Sheet: box("sheet"),
    Encoding: box("encoding"),
  };
  const labels = Object.entries(labelled).map(([text, control]) =>
    html("label", { class: "field" }, `${text} `, control),
  );
  const node = html(
    "details",
    { onchange: () => changed() },
    html("summary", {}, "Read it another way"),
    html("div", { class: "fields" }, labels),
    note("Messages call these `delimiter`, `decimal`, `header`, `sheet` and `encoding`."),
  );
  return { node, fields: () => statedIn(node), clear: () => clearOptions(node) };
}
