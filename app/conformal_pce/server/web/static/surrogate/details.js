// The facts of a surrogate: its model, its file and its inputs.

import { root } from "../api.js";
import { byId, fill, html, levelList, table, tag, terms } from "../dom.js";
import * as format from "../format.js";

function parameters(distribution) {
  const { type, values, probabilities } = distribution;
  if (type !== "categorical") return format.parameters(distribution);
  if (!probabilities) return levelList(values);
  return values.map((level, n) => [levelList([level]), `${format.percent(probabilities[n])} `]);
}

export function showDetails({ surrogate }) {
  const { id, parent_id: parent, file } = surrogate;
  fill(
    byId("details"),
    terms([
      ["Id", html("code", {}, id)],
      parent && [
        "Extends",
        html("a", { href: `${root}/ui/surrogates/${encodeURIComponent(parent)}` }, parent),
      ],
      [
        "Model",
        `${format.solver(surrogate)}, ${format.counted(surrogate.terms, "term")}`,
      ],
      ["Calibration", `${surrogate.calibration}, on ${format.runs(surrogate)}`],
      [
        "Significance",
        `down to 1 / ${format.count(Math.round(1 / surrogate.min_significance))}` +
          (Object.keys(surrogate.incomplete_outputs).length ? " for all the outputs" : ""),
      ],
      ...Object.entries(surrogate.output_ranges).map(([output, { lower, upper }]) => [
        `Range of ${output}`,
        `${lower ?? "−∞"} to ${upper ?? "∞"}`,
      ]),
      file && ["File", format.source(file)],
    ]),
  );
  const rows = surrogate.inputs.map(({ name: input, unit, distribution, inferred }) => [
    format.labelled(input, unit),
    [distribution.type, " ", inferred && tag("inferred")],
    parameters(distribution),
  ]);
  fill(byId("input-table"), table("Inputs", ["Input", "Distribution", "Parameters"], rows, Infinity));
}
