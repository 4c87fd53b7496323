// The verdict on a file of new runs.

import { upload } from "../api.js";
import { byId, html, note, notices, show, table, tag } from "../dom.js";
import { acceptFiles } from "../files.js";
import * as format from "../format.js";

const MOST_LISTED = 20;
const TONES = { fail: "bad", inconclusive: "warn", pass: "good" };

export const verdictTag = (verdict) => tag(verdict, TONES[verdict]);

function report(file, reply, { outputs, output_units: units }) {
  const quantity = (value, n) => format.withUnit(format.number(value, 3), units[n]);
  const leastCoveredFirst = outputs
    .map((name, n) => [name, n, reply.outputs[name]])
    .sort((a, b) => a[2].coverage - b[2].coverage);
  const rows = leastCoveredFirst.map(([name, n, found]) => [
    name,
    verdictTag(found.verdict),
    format.percent(found.coverage),
    found.coverage_interval.map((end) => format.percent(end)).join(" to "),
    ...[found.mean_width, found.rmse, found.training_rmse].map((value) => quantity(value, n)),
    format.q2(found.q2),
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
  const what = `${file.name}, ${format.runs({ rows: reply.rows, groups: reply.groups && { count: reply.groups } })}, ${format.percent(reply.nominal_coverage)} bounds`;
  return html(
    "div",
    { class: "card" },
    html("h2", {}, what, " ", verdictTag(reply.verdict)),
    html("p", {}, reply.message),
    table("Validation by output", headings, rows, 2),
    note(
      `${format.percent(reply.joint_coverage)} of the runs have every result inside its bounds. `,
      reply.missed.length > 0 &&
        reply.missed.length <= MOST_LISTED &&
        `The runs with a result outside, counted from 1: ${reply.missed.map((row) => row + 1).join(", ")}.`,
    ),
    notices(reply.warnings.filter(({ message }) => message !== reply.message)),
  );
}

/** The file is judged again whenever the significance is new. */
export function startValidation(study) {
  let [file, judgedAt] = [null, null];
  function judge(chosen) {
    [file, judgedAt] = [chosen, study.significance];
    show(byId("validation"), async () => {
      const reply = await upload(`${study.path}/validate`, { data: chosen }, { significance: judgedAt });
      return report(chosen, reply, study.surrogate);
    });
  }
  acceptFiles(byId("validation-drop"), judge);
  return () => file && judgedAt !== study.significance && judge(file);
}
