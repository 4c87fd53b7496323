// Each run against the prediction and bounds of a model that was fitted without it.

import { chart, extent, legend } from "../chart.js";
import { byId, note, show } from "../dom.js";
import * as format from "../format.js";

function plot({ actual, predicted, lower, upper, missed }, output, asErrors) {
  const shifted = (values) => (asErrors ? values.map((value, n) => value - actual[n]) : values);
  const [centre, below, above] = [predicted, lower, upper].map(shifted);
  const up = extent([...below, ...above, ...(asErrors ? [0] : actual)]);
  const across = asErrors ? extent(actual) : up;
  const ideal = asErrors ? [0, 0] : across;
  const misses = new Set(missed);
  const radius = actual.length > 400 ? 1.8 : 2.5;
  return chart({
    label: `Held-out predictions of ${output.name} against the runs`,
    height: 340,
    x: { title: `Simulated ${output.title}`, range: across },
    y: {
      title: format.labelled(asErrors ? "Predicted less simulated" : "Predicted", output.unit),
      range: up,
    },
    draw: (pen) => [
      actual.map((value, n) => pen.segment(value, below[n], value, above[n], "whisker")),
      pen.segment(across[0], ideal[0], across[1], ideal[1], "guide"),
      actual.map((value, n) => !misses.has(n) && pen.dot(value, centre[n], radius, "dot faint")),
      missed.map((n) => pen.dot(actual[n], centre[n], radius + 0.7, "miss")),
    ],
  });
}

export function showParity(study, output, significance) {
  const aim = format.aim(significance);
  const runs = output.runs;
  return show(byId("parity"), async () => {
    const data = await study.data("parity", { output: output.index, significance });
    const leftOut = data.grouped ? "its group" : "it";
    const thinned =
      `The plot shows ${format.count(data.actual.length)} runs: a random sample, ` +
      `the two extremes and the ${data.worst_kept} largest errors. `;
    return [
      plot(data, output, byId("as-errors").checked),
      legend(
        ["dot", "Run inside"],
        ["miss", "Run outside"],
        ["whisker", `${aim} bounds`],
        ["guide", "Exact"],
      ),
      note(
        `Each run is predicted by a model fitted without ${leftOut} (${data.calibration}). `,
        data.worst_kept > 0 && thinned,
        `${format.count(data.inside)} of ${format.count(runs.rows)} lie inside their bounds. `,
        "These same runs set the bounds, so only new runs can test the coverage.",
      ),
    ];
  });
}
