// The response to one input, with the others held, in its band.

import { chart, extent, legend } from "./chart.js";
import { note } from "./dom.js";
import * as format from "./format.js";

/** Where to evaluate the curve: across the slider, and on to a typed value that lies beyond it. */
export function curvePoints({ stops, stepped, levels }, value, outputs) {
  if (levels) return stops;
  const most = Math.min(stops.length, outputs > 100 ? 15 : 41);
  const picked = Array.from(
    { length: most },
    (_, n) => stops[Math.round((n * (stops.length - 1)) / (most - 1 || 1))],
  );
  const end = Math.min(stops.at(-1), Math.max(stops[0], value));
  const steps = value === end ? 0 : stepped ? 1 : 8;
  const beyond = Array.from({ length: steps }, (_, n) => value + ((end - value) * n) / steps);
  return [...picked, ...beyond].sort((a, b) => a - b);
}

export function responseCurve(
  { xs, prediction, lower, upper, extrapolated },
  here,
  { log, stepped, levels },
  input,
  output,
  level,
) {
  const logarithmic = log && xs[0] < xs.at(-1);
  const span = logarithmic
    ? extent(xs.map(Math.log), 0.02).map(Math.exp)
    : extent(xs, stepped ? 0.05 : 0.02);
  const names = levels?.map(String);
  const across = names ? [-0.5, names.length - 0.5] : span;
  const up = extent([prediction, lower, upper, here.prediction, here.lower, here.upper].flat());
  const hairline = xs.every((_, n) => upper[n] - lower[n] < 0.03 * (up[1] - up[0]));
  const edge = (n) => (n === 0 ? across[0] : n === xs.length ? across[1] : (xs[n - 1] + xs[n]) / 2);
  const points = (pen) =>
    xs.map((x, n) => [
      pen.segment(x, lower[n], x, upper[n], "whisker broad"),
      pen.dot(x, prediction[n], 3, "dot", names?.[n]),
    ]);
  return [
    chart({
      label: `${output.name} against ${input.name}`,
      x: {
        title: format.labelled(input.name, input.unit),
        range: across,
        log: logarithmic,
        names,
        whole: stepped && xs.every(Number.isInteger),
      },
      y: { title: output.title, range: up },
      draw: (pen) => [
        extrapolated.map((n) => pen.box(edge(n), edge(n + 1), up[0], up[1], "outside")),
        stepped || xs.length === 1
          ? points(pen)
          : [pen.band(xs, lower, upper), pen.line(xs, prediction, "curve")],
        pen.dot(here.x, here.prediction[0], 6, "here", names?.[here.x]),
      ],
    }),
    legend(
      [stepped ? "dot" : "curve", "Prediction"],
      ["band", `${level} bounds`],
      ["here", "This point"],
      extrapolated.length > 0 && ["outside", "Outside the runs: no guarantee"],
    ),
    note(
      "The other inputs are held. ",
      hairline && (stepped ? "The bounds are hardly wider than the dots. " : "The band is hardly wider than the line. "),
      "Coverage is an average over points like the runs, not a promise for each point.",
    ),
  ];
}
