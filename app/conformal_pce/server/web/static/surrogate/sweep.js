// What the profiler and the contour share: predictions around the point, in one request.

import { post } from "../api.js";
import { failure, fill, html, notices, oneAtATime, tag } from "../dom.js";
import { pointOf } from "./point.js";

/** At most `most` of an input's stops, evenly spread. */
export function spread({ stops }, most) {
  const length = Math.min(stops.length, most);
  return Array.from({ length }, (_, n) => stops[Math.round((n * (stops.length - 1)) / (length - 1 || 1))]);
}

/**
 * Predicts the point, and the point with each of `moves`, which are lists of [input, coordinate] pairs.
 * The reply's `here` has every output. Its `prediction`, `lower` and `upper` are by output of `outputs` and move.
 */
export function sweep(study, moves, outputs) {
  const point = pointOf(study);
  const moved = (changes) =>
    changes.reduce((row, [{ index, levels }, at]) => row.with(index, levels?.[at] ?? at), point);
  return post(`/ui/api${study.path}/sweep`, {
    point,
    x: (moves.length ? moves : [[]]).map(moved),
    outputs: outputs.map(({ index }) => index),
    significance: study.significance,
  });
}

/** What a reply says against trusting the point, or the plots around it. */
export function cautions(study, { here, untested }) {
  const aboutThisPoint = ({ code, message }) => ({
    code,
    message: message.replace("In row 0,", "Here,").replace("in row 0", "here"),
  });
  const between = {
    code: "between_levels",
    message:
      "Parts of these plots lie where the runs' grid has no points. The bounds can be far too narrow there.",
  };
  const own = study.unshown(here.warnings).map(aboutThisPoint);
  return [
    here.guaranteed_coverage === null && html("p", {}, tag("No guarantee here", "warn")),
    notices(untested && !own.some(({ code }) => code === between.code) ? [...own, between] : own),
  ];
}

/** Returns what redraws a panel. While a slider is dragged, each reply is shown and then the newest point asked. */
export const redrawing = (panel, produce) =>
  oneAtATime(async (outdated) => {
    panel.setAttribute("aria-busy", "true");
    // An error replaces the plots, since numbers from another point must not stay beside these inputs.
    fill(panel, await produce().catch(failure)).setAttribute("aria-busy", outdated());
  });
