// Predictions for a file of points.

import { asForm, CSV, upload } from "../api.js";
import { byId, html, note, notices, show, table, tag } from "../dom.js";
import { acceptTable, saveButton } from "../files.js";
import * as format from "../format.js";
import { boundedCell } from "./answers.js";
import { doubtIn } from "./doubts.js";
import { limited, limitsOf, verdictTags } from "./limits.js";
import { shown } from "./point.js";
import { valueIn } from "./study.js";

const MOST_OUTPUTS = 8;

async function predict({ path }, { files, fields, name }, question) {
  const asked = { ...fields, ...question };
  const [reply, points] = await Promise.all([
    upload(`${path}/predict`, files, asked),
    upload(`/ui/api${path}/points`, files, fields),
  ]);
  const saved = () => [`${path}/predict`, asForm(files, { ...asked, with_query: true, details: true }, CSV)];
  return { name, reply, points, saved };
}

function report(study, { name, reply, points, saved }) {
  const count = reply.prediction.length;
  const aim = format.aim(reply.significance);
  const judgedOutputs = reply.verdicts ? limited(study).flatMap(({ outputs }) => outputs) : study.outputs;
  const doubt = doubtIn(reply.warnings, judgedOutputs);
  const met = reply.verdicts?.filter((verdict) => verdict === "met").length;
  const unchecked = reply.prediction.filter((_, row) => doubt(row)).length;
  const outputs = study.outputs.slice(0, MOST_OUTPUTS);
  const standing = (row) =>
    verdictTags(reply.verdicts ? [reply.verdicts[row]] : [], doubt(row), reply.guaranteed_coverage !== null);
  const rows = points.map((point, row) => [
    [row + 1, " ", standing(row)],
    ...outputs.map((output) => boundedCell(valueIn(reply, row, output), output, reply.significance)),
    ...study.inputs.map((input) => (point[input.index] === null ? "any" : shown(input, point[input.index]))),
  ]);
  return html(
    "div",
    { class: "card" },
    html("h2", {}, `${name}, ${format.counted(count, "point")}`),
    reply.verdicts &&
      html("p", {}, `The ${aim} bounds keep within the limits at ${format.count(met)} of them.`),
    unchecked > 0 &&
      html(
        "p",
        {},
        `The runs do not speak for ${format.count(unchecked)} of the points, and the table says why.`,
      ),
    reply.guaranteed_coverage === null && html("p", {}, tag("No guarantee for some rows", "warn")),
    notices(reply.warnings),
    table("Predictions", ["Point", ...[...outputs, ...study.inputs].map(({ title }) => title)], rows),
    note(
      `Each output has its prediction, then its ${aim} bounds. `,
      (count > rows.length || outputs.length < study.outputs.length) &&
        "This is the start of the table, and the saved file has all of it.",
    ),
    html(
      "p",
      {},
      saveButton(
        "Save the predictions as CSV",
        `${name.replace(/\.[^.]*$/, "")}-predicted.csv`,
        saved,
        "primary",
      ),
    ),
  );
}

export function startBatch(study) {
  let file = null;
  let last = null;
  async function answer() {
    const question = { significance: study.significance, limits: limitsOf(study) };
    const key = JSON.stringify(question);
    if (last?.key !== key) last = { key, predicted: predict(study, file, question) };
    return report(study, await last.predicted);
  }
  const refresh = () => file && show(byId("predictions"), answer);
  acceptTable(byId("query-drop"), (chosen) => {
    file = chosen;
    last = null;
    refresh();
  });
  return refresh;
}
