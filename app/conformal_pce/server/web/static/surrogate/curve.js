// Plots along a curve, whose axis is the coordinate in its outputs' names.

import { axisOver, chart, extent } from "../chart.js";
import * as format from "../format.js";
import { limitMarks, withLimit } from "./limits.js";
import { nearest } from "./point.js";

/** A chart with the curve's coordinate as its x axis. `draw` is also given that axis's range. */
export function along(curve, { draw, ...settings }) {
  const x = axisOver(curve.coordinates, format.labelled(curve.axis, curve.axis_unit), curve.log, 0.01);
  return chart({ height: 260, x, draw: (pen) => draw(pen, x.range), ...settings });
}

/**
 * A line in its band, from a {prediction, lower, upper} for each output. `marked` is one of the outputs,
 * and `choose` is given the one that is clicked.
 */
export function banded(curve, values, limit, marked, choose) {
  const [centre, lower, upper] = ["prediction", "lower", "upper"].map((part) =>
    values.map((value) => value[part]),
  );
  const range = extent(withLimit([...centre, ...lower, ...upper], limit));
  const xs = curve.coordinates;
  const markedAt = curve.outputs.indexOf(marked);
  return along(curve, {
    label: `${curve.name} along its curve`,
    y: { title: curve.title, range },
    pick: choose && ((x) => choose(curve.outputs[nearest(xs, x)])),
    draw: (pen, across) => [
      limitMarks(pen, limit, across, range),
      pen.band(xs, lower, upper),
      pen.line(xs, centre, "curve"),
      markedAt >= 0 && pen.dot(xs[markedAt], centre[markedAt], 5, "here"),
    ],
  });
}
