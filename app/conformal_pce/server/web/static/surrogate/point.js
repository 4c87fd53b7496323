// The point: one value for each input. The profiler, the contour and the tolerances all share it.

import { button, byId, fill, html, option } from "../dom.js";
import * as format from "../format.js";

const MOST_WITHOUT_A_FILTER = 12;

export const textOf = (study, { title, levels, start }) =>
  study.read(`x.${title}`, String(levels?.[start] ?? start));

/** The level that some text names. */
export function levelNamed({ name, levels }, text) {
  const level = levels.find((candidate) => String(candidate) === text);
  if (level === undefined) throw new Error(`${name} has no level “${text}”. Choose one.`);
  return level;
}

/** An input's number or level at the point. */
export function valueOf(study, input) {
  const text = textOf(study, input);
  return input.levels ? levelNamed(input, text) : format.required(text, input.name);
}

export const pointOf = (study) => study.inputs.map((input) => valueOf(study, input));

/** `values` is by name. Every input is written, since another version would start the others elsewhere. */
export function moveTo(study, values) {
  const text = (input) =>
    Object.hasOwn(values, input.name) ? String(values[input.name]) : textOf(study, input);
  study.write(...study.inputs.map((input) => [`x.${input.title}`, text(input)]));
}

/** The index of the stop nearest to a value. */
export function nearest(stops, value) {
  const distances = stops.map((stop) => Math.abs(stop - value));
  return distances.indexOf(Math.min(...distances));
}

/** The value that a click at this coordinate of an input's axis means. */
export function clicked(input, coordinate) {
  const stop = input.stops[nearest(input.stops, coordinate)];
  return input.levels?.[stop] ?? stop;
}

/** A value with the digits that matter within its input's range. */
export function shown({ stops, levels }, value) {
  if (levels) return String(value);
  return stops.includes(value)
    ? format.number(value, 17)
    : format.within(value, (stops.at(-1) - stops[0]) / 100);
}

/** A box that takes any number, or a select of the levels. */
export function valueControl(study, input, label) {
  const control = input.levels
    ? html(
        "select",
        { "aria-label": label },
        input.levels.map((level) => option(String(level))),
      )
    : html("input", { inputmode: "decimal", class: "value", "aria-label": label });
  let typed = null;
  control.addEventListener("change", () => moveTo(study, { [input.name]: (typed = control.value) }));
  study.watch(() => {
    const text = textOf(study, input);
    const unread = !input.levels && Number.isNaN(format.parse(text));
    control.value = input.levels || unread || text === typed ? text : shown(input, format.parse(text));
    control.setAttribute("aria-invalid", unread);
  });
  return control;
}

function slider(study, input) {
  const { name, unit, stops } = input;
  const range = { type: "range", min: 0, max: stops.length - 1, disabled: stops.length === 1 };
  const node = html("input", { ...range, "aria-label": name });
  node.addEventListener("input", () => moveTo(study, { [name]: stops[node.valueAsNumber] }));
  study.watch(() => {
    const value = format.parse(textOf(study, input));
    if (Number.isNaN(value)) return;
    node.value = nearest(stops, value);
    node.setAttribute("aria-valuetext", format.withUnit(shown(input, value), unit));
  });
  return node;
}

/** A name with its unit, on at most two lines. */
export const caption = ({ name, unit }) =>
  html("span", { class: "clamped", title: name }, name, unit && html("span", { class: "quiet" }, ` ${unit}`));

/** Fills the panel of sliders. */
export function offerSliders(study) {
  const rows = study.inputs.map((input) =>
    html(
      "div",
      { class: "slider" },
      caption(input),
      !input.levels && slider(study, input),
      valueControl(study, input, `Value of ${input.name}`),
    ),
  );
  const digits = study.inputs.flatMap(({ stops }) => stops.map((stop) => format.number(stop, 17).length));
  byId("surrogate").style.setProperty("--digits", Math.max(6, ...digits));
  const letters = [...study.inputs, ...study.quantities].map(({ title }) => title.length);
  byId("surrogate").style.setProperty("--letters", Math.min(28, Math.max(12, ...letters)));
  function oninput({ target }) {
    const wanted = target.value.trim().toLowerCase();
    rows.forEach((row, n) => (row.hidden = !study.inputs[n].name.toLowerCase().includes(wanted)));
  }
  const filter = { type: "search", placeholder: "Filter inputs", "aria-label": "Filter inputs", oninput };
  const reset = () => study.write(...study.inputs.map(({ title }) => [`x.${title}`, ""]));
  fill(
    byId("point-tools"),
    rows.length > MOST_WITHOUT_A_FILTER && html("input", filter),
    button("Reset", reset, "link small"),
  );
  fill(byId("sliders"), rows);
}
