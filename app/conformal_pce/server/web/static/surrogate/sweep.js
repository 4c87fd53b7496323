// What the profiler and the contour share: predictions around the point, in one request.

import { post } from "../api.js";
import { failure, fill, html, notices, oneAtATime, tag } from "../dom.js";
import * as format from "../format.js";
import { against, limited, verdict } from "./limits.js";
import { pointOf } from "./point.js";
import { doubtIn, levelOf, valueIn } from "./study.js";

/** At most `most` of an input's stops, evenly spread. */
export function spread({ stops }, most) {
  const length = Math.min(stops.length, most);
  return Array.from({ length }, (_, n) => stops[Math.round((n * (stops.length - 1)) / (length - 1 || 1))]);
}

/**
 * Predicts the point, and the point with each of `moves`, which are lists of [input, coordinate] pairs.
 * The reply's `here` has every output. Its `prediction`, `lower` and `upper` are by output of `outputs` and move.
 */
export async function sweep(study, moves, outputs) {
  const point = pointOf(study);
  const moved = (changes) =>
    changes.reduce((row, [{ index, levels }, at]) => row.with(index, levels?.[at] ?? at), point);
  const reply = await post(`/ui/api${study.path}/sweep`, {
    x: [...moves.map(moved), point],
    outputs: outputs.map(({ index }) => index),
    significance: study.significance,
  });
  return { ...reply, pointRow: moves.length, level: format.level(reply.here.significance) };
}

/** The label of the point for some quantities: against their limits, or else any doubt about them. */
export function judged(study, { here, doubts, pointRow }, quantities) {
  const own = limited(study).filter((quantity) => quantities.includes(quantity));
  const pairs = against(study, own, (output) => valueIn(here, 0, output));
  const doubt = doubtIn(
    doubts,
    quantities.flatMap(({ outputs }) => outputs),
  )(pointRow);
  return verdict(pairs, doubt, here.guaranteed_coverage !== null);
}

/** How the point stands against the limits of these quantities, and what a reply says against trusting it. */
export function cautions(study, reply, quantities) {
  const aboutThisPoint = ({ code, message }) => ({
    code,
    message: message.replace("In row 0,", "Here,").replace("in row 0", "here"),
  });
  // The model predicts where the simulator fails as readily as elsewhere, and no label can mark that.
  const failed = study.surrogate.warnings.filter(({ code }) => code === "failed_runs");
  const standing = (quantity) => html("span", {}, `${quantity.name} `, judged(study, reply, [quantity]));
  return [
    quantities.length > 0 &&
      html("p", { class: "toolbar standing" }, "At the point:", quantities.map(standing)),
    reply.here.guaranteed_coverage === null && html("p", {}, tag("No guarantee here", "warn")),
    notices([...study.unshown(reply.here.warnings).map(aboutThisPoint), ...failed]),
  ];
}

/** The legend's entry for the grey parts of a plot of these outputs. */
export function greyLegend({ doubts }, outputs) {
  const own = doubts.filter((doubt) => outputs.some(({ index }) => doubt.outputs.includes(index)));
  const labels = [...new Set(own.map(({ label }) => label))].join("; ");
  return own.length > 0 && ["outside", `The bounds are unchecked: ${labels}`];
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
      `${levelOf(output, here.significance)} bounds `,
      html("span", { class: "lower" }, lower),
      " to ",
      html("span", { class: "upper" }, upper),
    ),
    more,
  );
}

/** Returns what redraws a panel. While a slider is dragged, each reply is shown and then the newest point asked. */
export const redrawing = (panel, produce) =>
  oneAtATime(async (outdated) => {
    panel.setAttribute("aria-busy", "true");
    // An error replaces the plots, since numbers from another point must not stay beside these inputs.
    fill(panel, await produce().catch(failure)).setAttribute("aria-busy", outdated());
  });
