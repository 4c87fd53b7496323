// One input's controls on a surrogate's page. The `value` of a category is the position of its level.

import { html } from "./dom.js";
import * as format from "./format.js";

/** The slider moves among the stops, and the box takes any number. */
function numeric(self, id, { name, unit }, { stops }, changed) {
  const slider = html("input", {
    id,
    type: "range",
    min: 0,
    max: stops.length - 1,
    disabled: stops.length === 1,
  });
  const box = html("input", { inputmode: "decimal", "aria-label": `Value of ${name}` });
  self.set = (value, text = format.number(value, 17)) => {
    const distances = stops.map((stop) => Math.abs(stop - value));
    self.value = value;
    box.value = text;
    box.setAttribute("aria-invalid", Number.isNaN(value));
    if (Number.isNaN(value)) return;
    slider.value = distances.indexOf(Math.min(...distances));
    slider.setAttribute("aria-valuetext", format.withUnit(text, unit));
  };
  function take(...given) {
    self.set(...given);
    changed();
  }
  slider.addEventListener("input", () => take(stops[slider.valueAsNumber]));
  box.addEventListener("change", () => take(format.parse(box.value), box.value));
  return [slider, box];
}

function categorical(self, id, _, { levels }, changed) {
  const options = levels.map((level) => html("option", {}, String(level)));
  const choice = html("select", { id, disabled: levels.length === 1 }, options);
  self.set = (position) => (self.value = choice.selectedIndex = position);
  choice.addEventListener("change", () => {
    self.set(choice.selectedIndex);
    changed();
  });
  return choice;
}

/** Returns the input's `name`, `node` and `value`, and `set`. `changed` is also called when it gets the focus. */
export function control(input, slider, index, changed) {
  const [{ name, unit }, id] = [input, `slider-${index}`];
  const label = html(
    "label",
    { for: id, class: "clamped", title: name },
    name,
    unit && html("span", { class: "quiet" }, ` ${unit}`),
  );
  const self = { name };
  const parts = (slider.levels ? categorical : numeric)(self, id, input, slider, changed);
  self.node = html("div", { class: "slider", onfocusin: changed }, label, parts);
  self.set(slider.start);
  return self;
}
