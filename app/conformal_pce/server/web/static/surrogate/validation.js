// The verdict on a file of new runs, and each of them against its bounds and the limits.

import { upload } from "../api.js";
import { byId, html, note, notices, show, table, tag } from "../dom.js";
import { acceptTable } from "../files.js";
import * as format from "../format.js";
import { limitsOf } from "./limits.js";

const TONES = { fail: "bad", inconclusive: "warn", pass: "good" };

/** A pass only means that the coverage could be bad luck, so one that is surely short gets no green. */
export function verdictTag({ verdict, coverage_interval: [, most] }, { nominal_coverage: nominal }) {
  return verdict === "pass" && most < nominal ? tag("pass, but low", "warn") : tag(verdict, TONES[verdict]);
}

function modelCard({ outputs }, name, reply) {
  const byCoverage = outputs
    .map(({ name: output, unit }) => ({ output, unit, ...reply.outputs[output] }))
    .sort((a, b) => a.coverage - b.coverage);
  const rows = byCoverage.map((result) => [
    result.output,
    verdictTag(result, reply),
    format.percent(result.coverage),
    result.coverage_interval.map((end, n) => `${Math[n ? "ceil" : "floor"](1000 * end) / 10}%`).join(" to "),
    ...[result.mean_width, result.rmse, result.training_rmse].map((value) =>
      format.withUnit(format.number(value, 3), result.unit),
    ),
    format.q2(result.q2),
  ]);
  const headings = [
    "Output",
    "Verdict",
    "Coverage",
    "Its 95% interval",
    "Mean width",
    "RMSE",
    "RMSE in training",
    "Q²",
  ];
  const runs = format.runs({ rows: reply.rows, groups: reply.groups && { count: reply.groups } });
  const worst = byCoverage.find(({ verdict }) => verdict === reply.verdict) ?? {
    ...byCoverage[0],
    verdict: reply.verdict,
  };
  return html(
    "div",
    { class: "card" },
    html(
      "h2",
      {},
      `The model on ${name}: ${runs}, ${format.percent(reply.nominal_coverage)} bounds `,
      verdictTag(worst, reply),
    ),
    html("p", {}, reply.message),
    table("Validation by output", headings, rows, 2),
    note("The verdict judges the model's bounds. It does not say whether a design meets its limits."),
    notices(reply.warnings),
  );
}

function toneOf({ breaking, unjudged }) {
  if (breaking) return "bad";
  return unjudged ? "warn" : "good";
}

function runsCard(study, checks, anyLimit) {
  const outputs = checks.outputs.map((index) => study.outputs[index]);
  const cell = (row) => (output, n) => {
    const [prediction, lower, upper] = [checks.actual, checks.lower, checks.upper].map(
      (part) => part[row][n],
    );
    if (prediction === null) return "no result";
    const [actual, below, above] = format.bounded({ prediction, lower, upper }, output);
    return [
      checks.broken[row][n] && tag("breaks a limit", "bad"),
      checks.missed[row][n] && tag(prediction > upper ? "above its bounds" : "below its bounds", "warn"),
      " ",
      html("span", { class: "prediction" }, actual),
      " ",
      html("span", { class: "quiet small bounds" }, `${below} to ${above}`),
    ];
  };
  const rows = checks.labels.map((label, row) => [label, ...outputs.map(cell(row))]);
  const tally = `${format.count(checks.breaking)} of ${format.counted(checks.finished, "run")} break a limit`;
  return html(
    "div",
    { class: "card" },
    html("h2", {}, "The runs themselves ", anyLimit && tag(tally, toneOf(checks))),
    anyLimit &&
      checks.unjudged > 0 &&
      html(
        "p",
        { class: "reminder" },
        `${format.counted(checks.unjudged, "run")} failed or gave no result to judge. ` +
          "Find out why before you take such a design as sound.",
      ),
    table("New runs", ["Run", ...outputs.map(({ title }) => title)], rows),
    note(
      "Each output has the simulator's result, then the model's bounds. Runs with a label come first. ",
      (rows.length < checks.finished || outputs.length < study.outputs.length) &&
        "The table shows only the worst runs and outputs.",
    ),
  );
}

async function judge(study, { files, fields, name }) {
  const asked = { ...fields, significance: study.significance };
  const limits = limitsOf(study);
  const reply = await upload(`${study.path}/validate`, files, asked);
  const checks = await upload(`/ui/api${study.path}/checks`, files, { ...asked, limits });
  return [modelCard(study, name, reply), runsCard(study, checks, Object.keys(limits).length > 0)];
}

export function startValidation(study) {
  let file = null;
  const refresh = () => file && show(byId("validation"), () => judge(study, file));
  acceptTable(byId("validation-drop"), (chosen) => {
    file = chosen;
    refresh();
  });
  return refresh;
}
