// Several outputs side by side: their accuracy, and the prediction of all of them at the what-if point.

import { chart, extent, legend } from "./chart.js";
import { byId, fill, html, note, table, tag } from "./dom.js";
import * as format from "./format.js";

const FEWEST_IN_A_PROFILE = 10;

function choose(index) {
  byId("output").selectedIndex = index;
  byId("output").dispatchEvent(new Event("change"));
  byId("output").focus({ preventScroll: true });
}

export function listOutputs({ surrogate }) {
  const { outputs, output_units: units, accuracy } = surrogate;
  const incomplete = new Map(Object.entries(surrogate.incomplete_outputs));
  if (outputs.length === 1) return;
  const worstFirst = outputs
    .map((name, index) => ({ name, index, ...accuracy[name] }))
    .sort((a, b) => (b.relative_error ?? 0) - (a.relative_error ?? 0));
  const rows = worstFirst.map((output) => [
    html(
      "button",
      {
        type: "button",
        class: "link",
        tabindex: outputs.length > 20 && -1,
        onclick: () => choose(output.index),
      },
      output.name,
    ),
    [format.isPoor(output) && [tag("poor", "bad"), " "], format.q2(output.q2)],
    format.withUnit(format.number(output.rmse, 3), units[output.index]),
    format.count((incomplete.get(output.name) ?? surrogate).rows),
  ]);
  fill(byId("output-table"), table("Accuracy by output", ["Output, worst first", "Q²", "RMSE", "Runs"], rows));
  byId("all-outputs").hidden = false;
}

/** Many outputs in one unit are most likely a curve or a field, so they are drawn in their order. */
export function showProfile({ surrogate: { outputs, output_units: units }, output, level }, answer) {
  if (outputs.length < FEWEST_IN_A_PROFILE || new Set(units).size > 1) return;
  const [prediction, lower, upper] = [answer.prediction[0], answer.lower[0], answer.upper[0]];
  const places = outputs.map((_, n) => n + 1);
  fill(
    byId("profile"),
    chart({
      label: "Every output at the what-if point",
      height: 240,
      x: {
        title: `Output number, ${outputs[0]} to ${outputs.at(-1)}`,
        range: extent(places, 0.01),
        whole: true,
      },
      y: {
        title: format.labelled("Prediction", output.unit),
        range: extent([...lower, ...upper, ...prediction]),
      },
      draw: (pen) => [
        pen.band(places, lower, upper),
        pen.line(places, prediction, "curve"),
        pen.dot(output.index + 1, prediction[output.index], 6, "here"),
      ],
    }),
    legend(["curve", "Prediction"], ["band", `${level} bounds`], ["here", output.name]),
    note(
      "At the point that the sliders set. The bounds hold for each output on its own, not for all at once.",
    ),
  );
}
