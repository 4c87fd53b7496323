// How the outputs scatter, and how often they break a limit, when the inputs of one design scatter.

import { legend } from "../chart.js";
import { button, byId, html, note, notices, option, table, terms } from "../dom.js";
import * as format from "../format.js";
import { histogram, savePoints } from "./answers.js";
import { banded } from "./curve.js";
import { inWords, limitsOf } from "./limits.js";
import { scenario } from "./scenario.js";
import { task } from "./task.js";

const WORDS = { exact: "Exact", normal: "Normal", uniform: "Uniform", trained: "As in training" };
const QUANTILES = [0.01, 0.5, 0.99];
// A bound costs about one step for each run and output, so larger models get fewer samples.
const MOST_STEPS = 3e8;
const MOST_PLOTS = 6;
const LEAST_CAUSE = 0.05;

/** Rows that each correlate two inputs. Returns what reads them. */
function offerCorrelations(study) {
  const names = study.inputs.filter(({ levels }) => !levels).map(({ name }) => name);
  const rows = [];
  function addRow() {
    const n = rows.length + 1;
    const choice = (end, first) => {
      const select = html(
        "select",
        { "aria-label": `Input ${end} of pair ${n}` },
        names.map((name) => option(name)),
      );
      return study.bind(select, `pair.${n}.${end}`, names[first]);
    };
    const box = html("input", {
      class: "value",
      "aria-label": `Correlation of pair ${n}`,
      placeholder: "−1 to 1",
    });
    rows.push([choice("a", 0), choice("b", 1), study.bind(box, `pair.${n}`)]);
    const [a, b] = rows.at(-1);
    byId("pairs").append(html("p", { class: "toolbar" }, a, "and", b, "have the correlation", box));
  }
  byId("correlate").hidden = names.length < 2;
  byId("correlate").addEventListener("click", addRow);
  const last = Math.max(
    0,
    ...study.strays("pair.", []).map((key) => parseInt(key.slice("pair.".length)) || 0),
  );
  while (rows.length < Math.min(last, names.length ** 2)) addRow();
  return () =>
    rows
      .filter(([, , box]) => box.value.trim())
      .map(([a, b, box]) => [a.value, b.value, format.required(box.value, "A correlation")]);
}

/** Fills the form. Returns what reads its scenario and limits, as the fields of a request. */
export function offerScatter(study) {
  const inputs = scenario(study, "scatter", byId("scatter-inputs"), "Scatter", WORDS);
  const correlations = offerCorrelations(study);
  const setAll = (kind) => () =>
    study.write(...study.inputs.map(({ name }) => [`scatter.kind.${name}`, kind]));
  byId("correlate").before(
    button("Make all exact", setAll(""), "link"),
    button("Let all vary as in training", setAll("trained"), "link"),
  );
  return () => {
    const given = inputs();
    const values = Object.values(given);
    if (values.length === study.inputs.length && values.every((value) => typeof value !== "object"))
      throw new Error("Every input is exact. Under Tolerances, give at least one a scatter.");
    return { inputs: given, correlations: correlations(), limits: limitsOf(study) };
  };
}

const IN_WORDS = new Intl.NumberFormat("en-US", {
  notation: "compact",
  compactDisplay: "long",
  maximumSignificantDigits: 2,
});

function chance(probability) {
  if (probability === 0 || probability >= 1e-4) return format.percent(probability, probability > 0.9 ? 3 : 2);
  return probability < 1e-12 ? "under 1 in a trillion" : `1 in ${IN_WORDS.format(1 / probability)}`;
}

const estimate = ({ probability }) => (probability ? chance(probability) : "none found");
const span = (ends) => ends.map(chance).join(" to ");

function headline(failure, level) {
  const cautious = Math.max(failure.range[1], failure.interval[1]);
  const figures = [
    ["Chance of breaking a limit", estimate(failure)],
    ["Cautious figure, from the bounds", chance(cautious)],
  ];
  return [
    html("dl", { class: "figures", id: "failure" }, terms(figures)),
    note(
      `The first figure takes the predictions as exact, and has a sampling interval of ${span(failure.interval)}. `,
      `The cautious one counts a failure wherever the ${level} bounds reach past a limit. `,
      "Decide on the cautious one, and confirm it with the check runs below.",
    ),
  ];
}

function causes({ sobol_total: shares }) {
  const ranked = Object.entries(shares ?? {}).sort((a, b) => b[1] - a[1]);
  const large = ranked.filter(([, share]) => share >= LEAST_CAUSE).slice(0, 3);
  return large.map(([name, share]) => html("div", {}, `${name} ${Math.round(100 * share)}%`));
}

async function answer(study, asked) {
  const { level, surrogate } = study;
  const samples = Math.round(
    Math.min(20000, Math.max(1000, MOST_STEPS / (surrogate.rows * study.outputs.length))),
  );
  const reply = await study.ask("propagate", { ...asked, samples, quantiles: QUANTILES });
  const found = ({ name }) => reply.outputs[name];
  const limitOn = ({ name }) => (Object.hasOwn(asked.limits, name) ? asked.limits[name] : null);
  const risk = (output) => found(output).failure?.probability ?? -1;
  const rows = study.outputs
    .toSorted((a, b) => risk(b) - risk(a))
    .map((output) => {
      const { mean, std, quantiles, failure } = found(output);
      const text = (value) => format.resolved(value, std > 1e-12 * Math.abs(value) ? std : 0);
      return [
        output.title,
        failure && inWords(limitOn(output)),
        failure && estimate(failure),
        text(mean.value),
        format.number(std, 3),
        `${text(quantiles[0].value)} to ${text(quantiles[2].value)}`,
        asked.sensitivity && causes(found(output)),
      ];
    });
  function plot(quantity) {
    const [first, limit] = [found(quantity.outputs[0]), limitOn(quantity.outputs[0])];
    if (!quantity.coordinates) return histogram(quantity, first.histogram, limit);
    const values = quantity.outputs.map((own) => found(own).quantiles.map(({ value }) => value));
    return banded(
      quantity,
      values.map(([lower, prediction, upper]) => ({ lower, prediction, upper })),
      limit,
    );
  }
  const worst = ({ outputs }) => Math.max(...outputs.map(risk));
  const plotted = study.quantities.toSorted((a, b) => worst(b) - worst(a)).slice(0, MOST_PLOTS);
  const headings = [
    "Output",
    "Limit",
    "Breaks it",
    "Mean",
    "Std",
    "1% to 99%",
    asked.sensitivity && "Its scatter comes from",
  ];
  return [
    html("h2", {}, "How this design scatters"),
    reply.failure
      ? headline(reply.failure, level)
      : note("Type a limit above to get the chance of breaking it."),
    html("div", { class: "plots" }, plotted.map(plot)),
    legend(
      plotted.some((own) => !own.coordinates) && ["band", "Predictions"],
      plotted.some((own) => own.coordinates) && ["curve", "Median of a curve, within its 1% to 99%"],
      reply.failure && ["limit", "Limit"],
    ),
    table("Scatter by output", headings, rows, 1),
    note(
      `From ${format.count(reply.samples)} samples of the inputs. The plots and the table leave out the model's own error.`,
    ),
    notices(reply.warnings),
    html("p", {}, savePoints(study, "Save the check runs", "check-runs", reply.check_points)),
    note("Simulate them, then drop the results on ", html("a", { href: "#validate" }, "Validate"), "."),
  ];
}

export function startTolerances(study, { scatter }) {
  const wanted = study.bind(byId("causes"), "scatter.causes", study.outputs.length <= 10);
  function question() {
    const asked = scatter();
    return { ...asked, sensitivity: wanted.checked && !asked.correlations.length };
  }
  return task(study, byId("tolerances-form"), byId("scatter"), question, (asked) => answer(study, asked));
}
