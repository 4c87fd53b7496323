// How the outputs scatter, and how often they break a limit, when the inputs of one design scatter.

import { legend } from "../chart.js";
import { button, byId, html, note, notices, option, table, tag, terms } from "../dom.js";
import * as format from "../format.js";
import { histogram, savePoints } from "./answers.js";
import { banded } from "./curve.js";
import { doubtsAbout, labelOf } from "./doubts.js";
import { inWords, limitsOf } from "./limits.js";
import { shown } from "./point.js";
import { isFixed, scenario } from "./scenario.js";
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
  const last = Math.max(0, ...study.keys.map((key) => Number(/^pair\.(\d+)/.exec(key)?.[1] ?? 0)));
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
  study.bind(byId("causes"), "scatter.causes", study.outputs.length <= 10);
  const setAll = (kind) => () =>
    study.write(...study.inputs.map(({ title }) => [`scatter.kind.${title}`, kind]));
  byId("correlate").before(
    button("Make all exact", setAll(""), "link"),
    button("Let all vary as in training", setAll("trained"), "link"),
  );
  return () => {
    const given = inputs();
    if (study.inputs.every((input) => isFixed(given, input)))
      throw new Error("Every input is exact. Under Tolerances, give at least one a scatter.");
    return { inputs: given, correlations: correlations(), limits: limitsOf(study) };
  };
}

const IN_WORDS = new Intl.NumberFormat("en-US", {
  notation: "compact",
  compactDisplay: "long",
  maximumSignificantDigits: 2,
});

function twoDigits(value, round) {
  const place = 10 ** (Math.floor(Math.log10(value)) - 1);
  return round(Number((value / place).toPrecision(12))) * place;
}

/** A small chance is also given as odds. A `cautious` one is never rounded towards safety. */
function chance(probability, cautious = false) {
  if (probability === 0) return "0%";
  if (probability < 1e-12) return "under 1 in a trillion";
  if (probability > 0.9 && !cautious) return format.percent(probability);
  const up = cautious ? Math.ceil : Math.round;
  const down = cautious ? Math.floor : Math.round;
  const odds = `1 in ${IN_WORDS.format(twoDigits(1 / probability, down))}`;
  const share = format.percent(twoDigits(probability, up));
  if (probability < 1e-4) return odds;
  return probability < 0.01 ? `${share} (${odds})` : share;
}

const estimate = ({ probability }) => (probability ? chance(probability) : "none found");

/**
 * Where the runs do not speak for the design, its bounds say nothing either, so there is no cautious figure.
 */
function headline(reply, doubt) {
  const { failure, significance } = reply;
  const cautious = failure.cautious === null ? "unknown" : chance(failure.cautious, true);
  const figures = [
    ["Chance of breaking a limit", estimate(failure)],
    ["Cautious figure, if the bounds hold here", [cautious, " ", doubt && tag(doubt, "warn")]],
  ];
  const aim = format.aim(significance);
  return [
    html("dl", { class: "figures", id: "failure" }, terms(figures)),
    note(
      "The first figure takes the predictions as exact. ",
      failure.cautious === null
        ? "Here the model is guessing, so do not decide on it. Add runs around this design."
        : `The cautious one counts a failure wherever the ${aim} bounds reach past a limit, ` +
            `or a part lies outside the runs. ` +
            `The bounds miss at about ${format.percent(significance)} of designs, ` +
            `and may miss at this one, so simulate the check runs before you rely on it.`,
    ),
  ];
}

/** The design in words, since its form may be out of sight, and is not saved with a picture of the answer. */
function design({ inputs }, asked) {
  const words = (input) => {
    const given = asked[input.name];
    const text = (value) => shown(input, value);
    if (!Object.hasOwn(asked, input.name)) return "as in training";
    if (typeof given !== "object") return format.withUnit(text(given), input.unit);
    if (given.type === "normal")
      return `${format.withUnit(text(given.mean), input.unit)} (std ${format.number(given.std)})`;
    return format.withUnit(`${text(given.lower)} to ${text(given.upper)}`, input.unit);
  };
  return html(
    "p",
    { class: "quiet clamped" },
    inputs.map((input) => `${input.name} ${words(input)}`).join(" · "),
  );
}

function causes({ sobol_total: shares }) {
  const ranked = Object.entries(shares ?? {}).sort((a, b) => b[1] - a[1]);
  const large = ranked.filter(([, share]) => share >= LEAST_CAUSE).slice(0, 3);
  return large.map(([name, share]) => html("div", {}, `${name} ${Math.round(100 * share)}%`));
}

async function answer(study, asked) {
  const { surrogate } = study;
  const samples = Math.round(
    Math.min(20000, Math.max(1000, MOST_STEPS / (surrogate.rows * study.outputs.length))),
  );
  const reply = await study.ask("propagate", { ...asked, samples, quantiles: QUANTILES });
  const found = ({ name }) => reply.outputs[name];
  const limitOn = ({ name }) => (Object.hasOwn(asked.limits, name) ? asked.limits[name] : null);
  const cautions = reply.warnings.filter(({ severity }) => severity === "caution");
  const [doubt] = doubtsAbout(cautions, study.outputs.filter(limitOn)).map(labelOf);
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
    const first = found(quantity.outputs[0]);
    const limit = limitOn(quantity.outputs[0]);
    if (!quantity.coordinates) return histogram(quantity, first.histogram, limit);
    const values = quantity.outputs.map((output) => found(output).quantiles.map(({ value }) => value));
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
    design(study, asked.inputs),
    reply.failure ? headline(reply, doubt) : note("Type a limit above to get the chance of breaking it."),
    notices(reply.warnings),
    html("div", { class: "plots" }, plotted.map(plot)),
    legend(
      plotted.some(({ coordinates }) => !coordinates) && ["band", "Predictions"],
      plotted.some(({ coordinates }) => coordinates) && ["curve", "Median of a curve, within its 1% to 99%"],
      reply.failure && ["limit", "Limit"],
    ),
    table("Scatter by output", headings, rows, 1),
    note(
      `The plots and the table come from ${format.count(reply.samples)} samples of the inputs, `,
      "and leave out the model's own error. ",
      reply.failure &&
        "The chances come from a search for failures, with a sampling interval of " +
          `${reply.failure.interval.map((end) => chance(end)).join(" to ")} for the first figure. `,
      asked.sensitivity &&
        "Each input's share of the scatter includes its interactions, " +
          "so the shares can add to more than 100%.",
    ),
    html("p", {}, savePoints(study, "Save the check runs", "check-runs", reply.check_points)),
    note(
      "To confirm this study, simulate its check runs and drop the results on ",
      html("a", { href: "#validate" }, "Validate"),
      ".",
    ),
  ];
}

export function startTolerances(study, { scatter }) {
  function question() {
    const asked = scatter();
    return { ...asked, sensitivity: byId("causes").checked && !asked.correlations.length };
  }
  return task(study, byId("tolerances-form"), byId("scatter"), question, (asked) => answer(study, asked));
}
