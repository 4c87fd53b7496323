// The inputs that explain a measurement of some outputs.

import { legend } from "../chart.js";
import { byId, fill, html, note, notices, table } from "../dom.js";
import * as format from "../format.js";
import { histogram, openAt, savePoints } from "./answers.js";
import { caption } from "./point.js";
import { isFixed, scenario } from "./scenario.js";
import { task } from "./task.js";

const WORDS = {
  trained: "Unknown",
  range: "Unknown, within a range",
  measured: "Known roughly",
  fixed: "Known exactly",
};
const BINS = 30;
const MOST_PLOTS = 9;
const LEAST_CORRELATION = 0.5;

/**
 * [output, value] pairs from pasted text: a value for each point of the curve, or coordinates with values.
 */
function pasted({ name, outputs, coordinates }, text) {
  if (/^\s*-?\d+,\d+\s*$/m.test(text))
    throw new Error(
      `Write the decimals of ${name} with a point, and put a space between a coordinate and its value.`,
    );
  const read = (line) => format.items(line).map((item) => format.required(item, `Each entry for ${name}`));
  const lines = text
    .split("\n")
    .map(read)
    .filter((line) => line.length);
  if (lines.every((line) => line.length === 2)) {
    return lines.map(([at, value], n) => {
      if (!coordinates.includes(at)) throw new Error(`${name} has no point at ${at}.`);
      if (lines.findIndex(([other]) => other === at) < n) throw new Error(`${name} at ${at} is given twice.`);
      return [outputs[coordinates.indexOf(at)], value];
    });
  }
  if (lines.flat().length !== outputs.length || (lines.length > 1 && lines.length < outputs.length))
    throw new Error(
      `${name} needs ${outputs.length} values in order, or a coordinate and a value on each line.`,
    );
  return lines.flat().map((value, n) => [outputs[n], value]);
}

function row(study, quantity) {
  const { name, title, coordinates, outputs } = quantity;
  const label = { "aria-label": `Measured ${name}` };
  // A pasted curve would make the address too long for some proxies.
  const value = coordinates
    ? html("textarea", { ...label, rows: 4, placeholder: "On each line, a coordinate and its value" })
    : study.bind(html("input", { ...label, class: "value", inputmode: "decimal" }), `seen.value.${title}`);
  const noise = html("input", { class: "value", "aria-label": `Noise of ${name}`, placeholder: "0.2 or 5%" });
  study.bind(noise, `seen.std.${title}`);
  const cells = [caption(quantity), value, noise];
  return {
    node: html(
      "tr",
      {},
      cells.map((cell, n) => html("td", { "data-label": [null, "Measured", "Noise"][n] }, cell)),
    ),
    entries() {
      if (!value.value.trim()) return [];
      const pairs = coordinates
        ? pasted(quantity, value.value)
        : [[outputs[0], format.required(value.value, name)]];
      return pairs.map(([output, measured]) => [
        output.name,
        { value: measured, std: format.amount(noise.value, measured, `The noise of ${name}`) },
      ]);
    },
  };
}

/** The estimates that the measurement narrowed most are plotted first. */
const narrowing = ({ std, ends }) => std / (ends[1] - ends[0] || std);

function binned(values) {
  const lower = Math.min(...values);
  const upper = Math.max(...values);
  const probabilities = Array(BINS).fill(0);
  for (const value of values)
    probabilities[Math.min(BINS - 1, Math.floor((BINS * (value - lower)) / (upper - lower)))] +=
      1 / values.length;
  return {
    edges: Array.from({ length: BINS + 1 }, (_, n) => lower + ((upper - lower) * n) / BINS),
    probabilities,
  };
}

async function answer(study, asked) {
  const { aim } = study;
  const reply = await study.ask("infer", asked);
  if (!reply.consistent)
    return [html("h2", {}, "No inputs explain this measurement"), notices(reply.warnings)];
  const free = study.inputs
    .filter((input) => !isFixed(asked.inputs, input))
    .map((input) => ({ ...input, ...reply.inputs[input.name] }));
  const rows = free.map(({ title, mean, std, interval, probabilities }) => {
    if (probabilities) {
      const likeliest = Object.entries(probabilities)
        .sort((a, b) => b[1] - a[1])
        .slice(0, 5);
      return [
        title,
        likeliest.map(([name, share]) => html("div", {}, `${name} ${format.percent(share, 2)}`)),
        "",
        "",
      ];
    }
    const text = (value, round) => format.resolved(value, interval[1] - interval[0], round);
    return [
      title,
      text(mean),
      format.number(std, 2),
      `${text(interval[0], Math.floor)} to ${text(interval[1], Math.ceil)}`,
    ];
  });
  const plot = (input) =>
    histogram(input, binned(reply.samples.map((sample) => sample[input.index])), null, input.interval);
  const plots = free
    .filter(({ std }) => std > 0)
    .sort((a, b) => narrowing(a) - narrowing(b))
    .slice(0, MOST_PLOTS)
    .map(plot);
  const tied = reply.correlations.filter((pair) => Math.abs(pair[2]) >= LEAST_CORRELATION).slice(0, 5);
  const pairs = tied.map(([a, b, value]) => `${a} and ${b} (${value.toFixed(2)})`);
  return [
    html("h2", {}, "The inputs that explain it"),
    table("Inferred inputs", ["Input", "Estimate", "Std", `${aim} interval`], rows),
    html("div", { class: "plots" }, plots),
    plots.length > 0 && legend(["band", "Values that fit"], ["guide", `${aim} interval`]),
    note(
      "The intervals allow for the noise and for the model's error. ",
      pairs.length > 0 && `These estimates move together: ${pairs.join(", ")}.`,
    ),
    notices(reply.warnings),
    html(
      "p",
      { class: "toolbar" },
      savePoints(study, "Save the check runs", "check-runs", reply.check_points),
      openAt(study, "Show one solution in the profiler", "profiler", reply.check_points[0], "link"),
    ),
  ];
}

export function startMeasurement(study) {
  const rows = study.quantities.map((quantity) => row(study, quantity));
  const inputs = scenario(study, "prior", byId("prior-inputs"), "Before the measurement", WORDS);
  fill(
    byId("observations"),
    rows.map(({ node }) => node),
  );
  function question() {
    const observed = rows.flatMap(({ entries }) => entries());
    if (!observed.length) throw new Error("Type the measured value of at least one output.");
    return { observations: Object.fromEntries(observed), inputs: inputs() };
  }
  return task(study, byId("measurement-form"), byId("posterior"), question, (asked) => answer(study, asked));
}
