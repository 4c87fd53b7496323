// What the profiler and the contour share: predictions around the point, in one request.

import { post } from "../api.js";
import { failure, fill, html, notices, oneAtATime, tag } from "../dom.js";
import * as format from "../format.js";
import { aboutThePoint, doubtIn, doubtsAbout, labelOf } from "./doubts.js";
import { limitsOf, verdictTags } from "./limits.js";
import { pointOf } from "./point.js";
import { aimOf, valueIn } from "./study.js";

/** At most `most` of an input's stops, evenly spread. */
export function spread({ stops }, most) {
  const length = Math.min(stops.length, most);
  return Array.from({ length }, (_, n) => stops[Math.round((n * (stops.length - 1)) / (length - 1 || 1))]);
}

/**
 * Predicts the point, and the point with each of `moves`, which are lists of [input, coordinate] pairs.
 * The reply's `here` has every output.
 * Its `prediction`, `lower` and `upper` are by output of `outputs` and move.
 */
export async function sweep(study, moves, outputs) {
  const point = pointOf(study);
  const moved = (changes) =>
    changes.reduce((row, [{ index, levels }, at]) => row.with(index, levels?.[at] ?? at), point);
  const reply = await post(`/ui/api${study.path}/sweep`, {
    x: [...moves.map(moved), point],
    outputs: outputs.map(({ index }) => index),
    significance: study.significance,
    limits: limitsOf(study),
  });
  return { ...reply, aim: format.aim(reply.here.significance) };
}

/** The label of the point for a quantity: against its limits, or else any doubt about it. */
export function judged({ here, verdicts }, quantity) {
  const names = new Set(quantity.outputs.map(({ name }) => name));
  const words = verdicts.filter(([name]) => names.has(name)).map(([, word]) => word);
  const doubt = doubtIn(here.warnings, quantity.outputs)(0);
  return verdictTags(words, doubt, here.guaranteed_coverage !== null);
}

/** How the point stands against the limits of these quantities, and what a reply says against trusting it. */
export function cautions(study, reply, quantities) {
  const standing = (quantity) => html("span", {}, `${quantity.name} `, judged(reply, quantity));
  const warnings = reply.here.warnings.filter((warning) => warning.rows || !study.shows(warning));
  return [
    quantities.length > 0 &&
      html("p", { class: "toolbar standing" }, "At the point:", quantities.map(standing)),
    reply.here.guaranteed_coverage === null && html("p", {}, tag("No guarantee here", "warn")),
    notices([...warnings.map(aboutThePoint), ...reply.failures]),
  ];
}

/** The legend's entry for the grey parts of a plot of these outputs. */
export function greyLegend({ warnings }, outputs) {
  const labels = [...new Set(doubtsAbout(warnings, outputs).map(labelOf))];
  return labels.length > 0 && ["outside", `The bounds are unchecked: ${labels.join("; ")}`];
}

/** An output's prediction and bounds at the point. */
export function readout({ here }, output, ...more) {
  const [prediction, lower, upper] = format.bounded(valueIn(here, 0, output), output);
  return html(
    "p",
    { class: "readout", "data-output": output.index },
    html("strong", {}, output.name),
    html("span", {}, html("span", { class: "prediction" }, prediction), output.unit && ` ${output.unit}`),
    html(
      "span",
      { class: "quiet" },
      `${aimOf(output, here.significance)} bounds `,
      html("span", { class: "lower" }, lower),
      " to ",
      html("span", { class: "upper" }, upper),
    ),
    more,
  );
}

/**
 * Returns what redraws a panel. While a slider is dragged, each reply is shown and then the newest point
 * asked.
 */
export const redrawing = (panel, produce) =>
  oneAtATime(async (outdated) => {
    panel.setAttribute("aria-busy", "true");
    // An error replaces the plots, since numbers from another point must not stay beside these inputs.
    fill(panel, await produce().catch(failure)).setAttribute("aria-busy", outdated());
  });
