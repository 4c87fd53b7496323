// The verdict on a file of new runs.

import { upload } from "./api.js";
import { acceptFiles, byId, html, notices, show, table, tag } from "./dom.js";
import * as format from "./format.js";

const TONES = { fail: "bad", inconclusive: "warn", pass: "good" };

function report(file, reply, { outputs, output_units: units }) {
  const quantity = (value, n) => format.withUnit(format.number(value, 3), units[n]);
  const leastCoveredFirst = outputs
    .map((name, n) => [name, n, reply.outputs[name]])
    .sort((a, b) => a[2].coverage - b[2].coverage);
  const rows = leastCoveredFirst.map(([name, n, found]) => [
    name,
    tag(found.verdict, TONES[found.verdict]),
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
  return [
    html("p", {}, html("strong", {}, what), " ", tag(reply.verdict, TONES[reply.verdict])),
    html("p", {}, reply.message),
    table("Validation by output", headings, rows, 2),
    notices(reply.warnings.filter(({ message }) => message !== reply.message)),
  ];
}

/** Returns what to call when the view changes. The file is then judged again, if the significance is new. */
export function watchValidation(view) {
  let file = null;
  let judgedAt = null;
  function judge(chosen) {
    [file, judgedAt] = [chosen, view.significance];
    show(byId("validation"), async () =>
      report(
        chosen,
        await upload(`${view.path}/validate`, { data: chosen }, { significance: judgedAt }),
        view.surrogate,
      ),
    );
  }
  acceptFiles(byId("validation-drop"), judge);
  return () => file && judgedAt !== view.significance && judge(file);
}
