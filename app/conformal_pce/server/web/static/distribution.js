// The output's distribution under the inputs' distributions, and its chance of passing a threshold.

import { post } from "./api.js";
import { chart, extent, legend } from "./chart.js";
import { byId, html, note, notices, show, terms } from "./dom.js";
import * as format from "./format.js";

const MOST_STEPS = 3e8;
const MOST_EXTRAPOLATED = 0.01;

function plot({ histogram: { edges, probabilities }, quantiles }, output) {
  const shares = probabilities.map((probability) => 100 * probability);
  const top = 1.08 * Math.max(...shares);
  return chart({
    label: `Histogram of ${output.name}`,
    height: 250,
    x: { title: output.title, range: extent(edges, 0.02) },
    y: { title: "Share of samples [%]", range: [0, top] },
    draw: (pen) => [
      shares.map((share, n) => pen.box(edges[n], edges[n + 1], 0, share, "bar")),
      quantiles.slice(1, -1).map(({ value }) => pen.segment(value, 0, value, top, "guide")),
    ],
  });
}

export function showDistribution(view) {
  const { output } = view;
  return show(byId("distribution"), async () => {
    const found = await view.data("distribution", { output: output.index });
    if (output.accuracy.q2 === null || found.std === 0) {
      return note(`The model always predicts ${format.withUnit(format.number(found.mean, 10), output.unit)}.`);
    }
    const outside = `${format.percent(found.extrapolated_share, 2)} of these points lie outside the region of the runs.`;
    const headings = ["Mean", "Std", ...found.quantiles.map(({ probability }) => format.percent(probability))];
    const values = [found.mean, found.std, ...found.quantiles.map(({ value }) => value)];
    return [
      plot(found, output),
      legend(["band", "Predictions"], ["guide", "5%, 50% and 95% quantiles"]),
      html(
        "dl",
        { class: "quantiles" },
        terms(headings.map((heading, n) => [heading, format.resolved(values[n], found.std)])),
      ),
      note(
        `The model at ${format.count(found.samples)} points drawn from the inputs' distributions. `,
        "Its own error is not included.",
      ),
      notices(
        found.extrapolated_share > MOST_EXTRAPOLATED ? [{ code: "extrapolation", message: outside }] : [],
      ),
    ];
  });
}

async function chance(view, threshold) {
  if (Number.isNaN(threshold)) throw new Error("Type a number, such as 1.5 or 2e-3.");
  const {
    output,
    significance,
    level,
    surrogate: { rows, outputs },
  } = view;
  const samples = Math.round(Math.min(20000, Math.max(1000, MOST_STEPS / (rows * outputs.length))));
  const asked = { threshold: { [output.name]: threshold }, significance, samples, bins: 1, quantiles: [0.5] };
  const reply = await post(`${view.path}/propagate`, asked);
  const { probability, interval, range } = reply.outputs[output.name].exceedance;
  const span = (pair) => pair.map((value) => format.percent(value)).join(" to ");
  return [
    html(
      "p",
      {},
      html("strong", {}, format.percent(probability)),
      ` of ${format.count(samples)} samples lie above ${format.withUnit(String(threshold), output.unit)} `,
      `(sampling interval ${span(interval)}). `,
      `The ${level} bounds put it at ${span(range)}.`,
    ),
    note(reply.range_note),
    notices(reply.warnings.filter(({ code }) => code === "rare_event")),
  ];
}

/** Returns what to call when the view changes. A threshold belongs to one output, so it is then cleared. */
export function watchThreshold(view) {
  byId("exceedance").addEventListener("submit", (event) => {
    event.preventDefault();
    show(byId("chance"), () => chance(view, format.parse(byId("threshold").value)));
  });
  return () => {
    byId("threshold").placeholder = view.output.unit ?? "";
    show(byId("chance"), async () => []);
  };
}
