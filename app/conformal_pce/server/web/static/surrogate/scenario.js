// A table that says how each input varies in one question. It gives the request's `inputs`.

import { fill, html, option } from "../dom.js";
import * as format from "../format.js";
import { caption, levelNamed, shown, textOf, valueControl, valueOf } from "./point.js";

const AROUND = { normal: "standard deviation", uniform: "±" };
/** How the address names the fields that are not named as they are labelled. */
const KEYS = { [AROUND.normal]: "std", [AROUND.uniform]: "reach" };

/**
 * Each kind has the `fields` to type, and makes the input's `value` of them. None leaves the input as
 * trained.
 */
const KINDS = {
  trained: { fields: [], value: () => undefined },
  fixed: {
    fields: ["value"],
    value: (input, [text]) => (input.levels ? levelNamed(input, text) : format.required(text, input.name)),
  },
  range: {
    fields: ["from", "to"],
    numeric: true,
    value({ name, stepped, stops }, texts) {
      const [lower, upper] = texts.map((text) => format.required(text, `Each end of ${name}`));
      const values = stops.filter((stop) => lower <= stop && stop <= upper);
      return stepped && values.length && stops.length <= 64
        ? { type: "discrete", values }
        : { type: "uniform", lower, upper };
    },
  },
  measured: {
    fields: ["value", AROUND.normal],
    numeric: true,
    value: (input, [text, size]) =>
      KINDS.normal.value(input, [size], () => format.required(text, input.name)),
  },
  exact: { fields: [], value: (_input, _texts, nominal) => nominal() },
  normal: {
    fields: [AROUND.normal],
    numeric: true,
    value({ name }, [text], nominal) {
      const mean = nominal();
      const std = format.amount(text, nominal(), `The standard deviation of ${name}`);
      return std ? { type: "normal", mean, std } : mean;
    },
  },
  uniform: {
    fields: [AROUND.uniform],
    numeric: true,
    value({ name }, [text], nominal) {
      const centre = nominal();
      const reach = format.amount(text, nominal(), `The tolerance of ${name}`);
      return reach ? { type: "uniform", lower: centre - reach, upper: centre + reach } : centre;
    },
  },
};

const trainedAs = ({ levels, ends }) =>
  levels ? format.counted(levels.length, "level") : format.range(...ends);

function row(study, view, words, input) {
  const { name, title, levels, stops } = input;
  const kinds = Object.keys(words).filter((kind) => !(levels && KINDS[kind].numeric));
  const choice = html(
    "select",
    { "aria-label": `How ${name} varies` },
    kinds.map((kind) => option(kind, words[kind])),
  );
  study.bind(choice, `${view}.kind.${title}`, kinds[0]);
  choice.addEventListener("change", () => {
    const key = `${view}.value.${title}`;
    const text = textOf(study, input);
    const tidy = levels || Number.isNaN(format.parse(text)) ? text : shown(input, format.parse(text));
    if (KINDS[choice.value].fields.includes("value") && !study.read(key)) study.write([key, tidy]);
  });
  const starts = {
    value: shown(input, levels?.[input.start] ?? input.start),
    from: stops[0],
    to: stops.at(-1),
  };
  const fields = new Map(
    [...new Set(kinds.flatMap((kind) => KINDS[kind].fields))].map((field) => {
      const label = { "aria-label": `${name}, ${field}` };
      const placeholder = field in starts ? "" : "0.2 or 5%";
      const control = levels
        ? html(
            "select",
            label,
            levels.map((level) => option(String(level))),
          )
        : html("input", { ...label, class: "value", placeholder });
      const key = KEYS[field] ?? field;
      study.bind(control, `${view}.${key}.${title}`, starts[field] ?? "");
      return [field, html("label", { class: "small" }, `${field} `, control)];
    }),
  );
  const nominal = "exact" in words && valueControl(study, input, `Nominal ${name}`);
  study.watch(() => {
    fields.forEach((node, field) => (node.hidden = !KINDS[choice.value].fields.includes(field)));
    if (nominal) nominal.disabled = choice.value === "trained";
  });
  return {
    node: html(
      "tr",
      {},
      html("td", {}, caption(input)),
      html("td", { class: "quiet", "data-label": "Runs:" }, trainedAs(input)),
      nominal && html("td", { "data-label": "Nominal" }, nominal),
      html("td", {}, html("div", { class: "marginal" }, choice, [...fields.values()])),
    ),
    entry() {
      const kind = KINDS[choice.value];
      const texts = kind.fields.map((field) => fields.get(field).lastChild.value);
      return [name, kind.value(input, texts, () => valueOf(study, input))];
    },
  };
}

/**
 * Fills `place` with the table. `words` names each kind on offer, the default first.
 * If `exact` is among them, the point gives the nominal values. Returns what reads the table.
 */
export function scenario(study, view, place, heading, words) {
  const rows = study.inputs.map((input) => row(study, view, words, input));
  const headings = ["Input", "In the runs", "exact" in words && "Nominal", heading].filter(Boolean);
  fill(
    place,
    html(
      "table",
      { class: "stacks scenario" },
      html(
        "thead",
        {},
        html(
          "tr",
          {},
          headings.map((text) => html("th", {}, text)),
        ),
      ),
      html(
        "tbody",
        {},
        rows.map(({ node }) => node),
      ),
    ),
  );
  return () =>
    Object.fromEntries(rows.map(({ entry }) => entry()).filter(([, value]) => value !== undefined));
}

/** Whether a request's `inputs` hold this input at one value. */
export const isFixed = (inputs, { name }) => Object.hasOwn(inputs, name) && typeof inputs[name] !== "object";
