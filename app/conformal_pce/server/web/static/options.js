// Controls that are named as fields of the API. A page declares such an option once, in its markup: a box
// with `data-numbers` takes a list, and a tick box sends its `value` while it is ticked.

import * as format from "./format.js";

const controlsIn = (section) => [...section.querySelectorAll("[name]")];
const takesNumbers = (control) => "numbers" in control.dataset;
const isTickBox = (control) => control.type === "checkbox";
const numbersIn = (control) => format.items(control.value).map(format.parse);

function valueOf(control) {
  if (isTickBox(control)) return control.checked ? control.value : "";
  return takesNumbers(control) ? numbersIn(control) : control.value.trim();
}

/** The options in a section that are set, for a request. */
export function statedIn(section) {
  const entries = controlsIn(section).map((control) => [control.name, valueOf(control)]);
  return Object.fromEntries(entries.filter(([, value]) => value.length > 0));
}

export function clearOptions(section) {
  for (const control of controlsIn(section)) {
    if (isTickBox(control)) control.checked = false;
    else control.value = "";
  }
}

function listFault(control) {
  const unreadable = numbersIn(control).some(Number.isNaN);
  return (
    format.unclearComma(control.value) ||
    (unreadable && "Type numbers with commas between them, such as -1, 9999.")
  );
}

/** The first list in a section that cannot be read, as {control, fault}. */
export function faultIn(section) {
  const lists = controlsIn(section).filter(takesNumbers);
  return lists.map((control) => ({ control, fault: listFault(control) })).find(({ fault }) => fault);
}

/** The words of a control's label, without any hint. */
export function labelOf(control) {
  const texts = [...control.closest("label").childNodes].filter((node) => node instanceof Text);
  return `“${texts
    .map((node) => node.data)
    .join("")
    .trim()}”`;
}

/** The changes, none or one, that leave a box ticked or not. Each has its `text`, and `make`. */
export function tickChanges(box, ticked) {
  const text = `${ticked ? "tick" : "untick"} ${labelOf(box)}`;
  return ticked === box.checked ? [] : [{ text, make: () => (box.checked = ticked) }];
}

/** The changes, none or one, that make a control send this value. It is null if the control cannot. */
export function optionChanges(control, value) {
  if (isTickBox(control)) return tickChanges(control, String(value) === control.value);
  const typed = [value ?? []].flat().join(", ");
  if (control.options && ![...control.options].some((choice) => choice.value === typed)) return null;
  const text = typed ? `set ${labelOf(control)} to ${typed}` : `clear ${labelOf(control)}`;
  return typed === control.value ? [] : [{ text, make: () => (control.value = typed) }];
}
