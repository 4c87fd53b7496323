// Parts that the answers of several views have.

import { asJson, CSV } from "../api.js";
import { chart, extent } from "../chart.js";
import { button, html, tag } from "../dom.js";
import { saveButton } from "../files.js";
import * as format from "../format.js";
import { limitMarks, withLimit } from "./limits.js";
import { moveTo } from "./point.js";
import { aimOf } from "./study.js";

/** A prediction with its bounds, for a table. Bounds that aim lower than was asked for say so. */
export function boundedCell(value, output, significance) {
  const aim = aimOf(output, significance);
  const [prediction, lower, upper] = format.bounded(value, output);
  return [
    html("span", { class: "prediction" }, prediction),
    " ",
    html("span", { class: "quiet small bounds" }, `${lower} to ${upper}`),
    aim !== format.coverage(1 - significance) && [" ", tag(`only ${aim}`, "warn")],
  ];
}

/** A button that saves points, as rows or records, in a file for the simulator. */
export const savePoints = (study, text, ending, x, kind) =>
  saveButton(
    text,
    `${study.stem}-${ending}.csv`,
    () => [`/ui/api${study.path}/points`, asJson({ x }, CSV)],
    kind,
  );

/** A button that takes a record as the point, and opens a view. */
export const openAt = (study, text, view, record, kind) =>
  button(
    text,
    () => {
      moveTo(study, record);
      location.hash = view;
    },
    kind,
  );

/** Bars of these `probabilities` between `edges`. `guides` are values to mark. */
export function histogram({ name, title }, { edges, probabilities }, limit, guides = []) {
  const shares = probabilities.map((probability) => 100 * probability);
  const across = extent(withLimit(edges, limit), 0.04);
  const up = [0, 1.08 * Math.max(...shares)];
  return chart({
    label: `Histogram of ${name}`,
    height: 210,
    x: { title, range: across },
    y: { title: "Share [%]", range: up },
    draw: (pen) => [
      shares.map((share, n) => pen.box(edges[n], edges[n + 1], 0, share, "bar")),
      limitMarks(pen, limit, across, up, true),
      guides.map((value) => pen.segment(value, 0, value, up[1], "guide")),
    ],
  });
}
