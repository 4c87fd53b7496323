// The chosen outputs against the chosen inputs, each through the point and in its band.

import { axisOver, chart, extent, legend } from "../chart.js";
import { byId, fill, html, note, option } from "../dom.js";
import { banded } from "./curve.js";
import { doubtIn } from "./doubts.js";
import { limited, limitMarks, limitOf, withLimit } from "./limits.js";
import { clicked, moveTo, valueOf } from "./point.js";
import { valueIn, worstFirst } from "./study.js";
import { cautions, greyLegend, judged, readout, redrawing, spread, sweep } from "./sweep.js";

const FIRST_INPUTS = 6;
const FIRST_OUTPUTS = 4;

const isWordy = ({ title, levels }) => title.length > 20 || levels?.length > 4;
const coordinateOf = (study, input) => input.levels?.indexOf(valueOf(study, input)) ?? valueOf(study, input);

/**
 * Where to evaluate an input's line: across its slider, through the point, and on to it if it lies beyond.
 */
function coordinates(study, input) {
  if (input.levels) return input.stops;
  const { stops, stepped } = input;
  const value = valueOf(study, input);
  const end = Math.min(stops.at(-1), Math.max(stops[0], value));
  const steps = value === end || stepped ? 1 : 8;
  const beyond = Array.from({ length: steps }, (_, n) => value + ((end - value) * n) / steps);
  return [...new Set([...spread(input, study.outputs.length > 100 ? 13 : 31), ...beyond])].sort(
    (a, b) => a - b,
  );
}

function cell(
  study,
  { input, xs, rows },
  [prediction, lower, upper],
  { output, here, limit, range, height, doubt },
) {
  const names = input.levels?.map(String);
  const margin = input.stepped ? 0.06 : 0.03;
  const x = names
    ? { title: input.title, range: [-0.5, names.length - 0.5], names }
    : axisOver(xs, input.title, input.log, margin);
  function edge(n) {
    if (n === 0) return x.range[0];
    if (n === xs.length) return x.range[1];
    return (xs[n - 1] + xs[n]) / 2;
  }
  const [centre, below, above] = [prediction, lower, upper].map((values) => values.slice(...rows));
  const points = (pen) =>
    xs.map((at, n) => [
      pen.segment(at, below[n], at, above[n], "whisker broad"),
      pen.dot(at, centre[n], 3, "dot", names?.[n]),
    ]);
  return chart({
    label: `${output.name} against ${input.name}`,
    height,
    x,
    y: { range },
    pick: (at) => moveTo(study, { [input.name]: clicked(input, at) }),
    draw: (pen) => [
      limitMarks(pen, limit, x.range, range),
      xs.map((_, n) => doubt(rows[0] + n) && pen.box(edge(n), edge(n + 1), ...range, "outside")),
      input.stepped || xs.length === 1
        ? points(pen)
        : [pen.band(xs, below, above), pen.line(xs, centre, "curve")],
      pen.dot(input.at, here.prediction, 5, "here"),
    ],
  });
}

function block(study, reply, lines, { quantity, output }, n) {
  const limit = limitOf(study, quantity);
  const values = quantity.outputs.map((member) => valueIn(reply.here, 0, member));
  const here = valueIn(reply.here, 0, output);
  const series = [reply.prediction[n], reply.lower[n], reply.upper[n]];
  const range = extent(withLimit([...series.flat(), ...Object.values(here)], limit));
  const label = judged(reply, quantity);
  const doubt = doubtIn(reply.warnings, [output]);
  const height = reply.prediction.length > 2 ? 170 : 220;
  const cells = lines.map((line) => cell(study, line, series, { output, here, limit, range, height, doubt }));
  return html(
    "section",
    { class: "response" },
    quantity.coordinates && [
      html("p", { class: "readout" }, html("strong", {}, `${quantity.name}, the whole curve`), label),
      banded(quantity, values, limit, output, ({ name }) => study.write([`along.${quantity.name}`, name])),
    ],
    readout(reply, output, !quantity.coordinates && label),
    html("div", { class: `cells ${lines.some(({ input }) => isWordy(input)) ? "wide" : ""}` }, cells),
  );
}

async function draw(study, inputs, chosen) {
  let count = 0;
  const lines = inputs.map((input) => {
    const xs = coordinates(study, input);
    const rows = [count, count + xs.length];
    count += xs.length;
    return { input: { ...input, at: coordinateOf(study, input) }, xs, rows };
  });
  const moves = lines.flatMap(({ input, xs }) => xs.map((at) => [[input, at]]));
  const reply = await sweep(
    study,
    moves,
    chosen.map(({ output }) => output),
  );
  return [
    cautions(
      study,
      reply,
      limited(study).filter((quantity) => !chosen.some((plotted) => plotted.quantity === quantity)),
    ),
    chosen.map((plotted, n) => block(study, reply, lines, plotted, n)),
    legend(
      ["curve", "Prediction"],
      ["band", `${reply.aim} bounds`],
      ["here", "The point"],
      chosen.some(({ quantity }) => limitOf(study, quantity)) && ["limit", "Limit"],
      greyLegend(
        reply,
        chosen.map(({ output }) => output),
      ),
    ),
    note(
      "Each plot varies one input and holds the others at the point. Click a plot to move the point. ",
      "Where you see no band, it is thinner than the line. ",
      "Coverage is an average over points like the runs, not a promise for each point.",
    ),
  ];
}

/**
 * The inputs that vary, and if there are too many to plot, those first that matter most to the worst output.
 */
export async function byInfluence(study) {
  const varying = study.inputs.filter(({ stops }) => stops.length > 1);
  if (varying.length <= FIRST_INPUTS) return varying;
  const indices = await study
    .data("sensitivity", { output: worstFirst(study.outputs)[0].index })
    .catch(() => null);
  return varying.toSorted((a, b) => (indices?.total[b.index] ?? 0) - (indices?.total[a.index] ?? 0));
}

export async function startProfiler(study) {
  const first = (await byInfluence(study)).slice(0, FIRST_INPUTS);
  const tick = (variable, kind, ticked) => ({
    variable,
    box: study.bind(html("input", { type: "checkbox" }), `plot.${kind}.${variable.name}`, ticked),
  });
  const inputs = study.inputs.map((input) => tick(input, "x", first.includes(input)));
  const outputs = study.quantities.map((quantity, n) => {
    const choices = quantity.outputs.map(({ name }) => option(name));
    const place = html(
      "select",
      { "aria-label": `Point of ${quantity.name} to plot`, hidden: choices.length === 1 },
      choices,
    );
    study.bind(place, `along.${quantity.name}`, worstFirst(quantity.outputs)[0].name);
    return { ...tick(quantity, "y", n < FIRST_OUTPUTS), place };
  });
  const labels = (ticks) =>
    ticks.map(({ variable, box, place }) => [html("label", {}, box, ` ${variable.name}`), place]);
  fill(byId("plotted-inputs"), labels(inputs));
  fill(byId("plotted-outputs"), labels(outputs));
  const ticked = (ticks) => ticks.filter(({ box }) => box.checked);
  return redrawing(byId("profiles"), () => {
    const count = (ticks) => `${ticked(ticks).length} of ${ticks.length}`;
    fill(byId("plotted"), `Choose what to plot (outputs: ${count(outputs)}, inputs: ${count(inputs)})`);
    return draw(
      study,
      ticked(inputs).map(({ variable }) => variable),
      ticked(outputs).map(({ variable, place }) => ({
        quantity: variable,
        output: variable.outputs[place.selectedIndex],
      })),
    );
  });
}
