// Predictions for a file of points.

import { asForm, CSV, upload } from "../api.js";
import { byId, html, note, notices, show, table, tag } from "../dom.js";
import { acceptFiles, saveButton } from "../files.js";
import * as format from "../format.js";
import { boundedCell } from "./answers.js";
import { limitsOf, room, verdict } from "./limits.js";
import { shown } from "./point.js";
import { valueIn } from "./study.js";

const MOST_OUTPUTS = 8;

async function predict(study, file) {
  const [{ significance, level }, files] = [study, { data: file }];
  const [reply, points] = await Promise.all([
    upload(`${study.path}/predict`, files, { significance }),
    upload(`/ui/api${study.path}/points`, files, {}),
  ]);
  const saved = () => [`${study.path}/predict`, asForm(files, { significance, with_query: true }, CSV)];
  return { file, level, reply, points, saved };
}

function report(study, { file, level, reply, points, saved }) {
  const [limits, outside, count] = [limitsOf(study), new Set(reply.extrapolated), reply.prediction.length];
  const limited = study.outputs.filter(({ name }) => Object.hasOwn(limits, name));
  const judged = (row) => limited.map((output) => [limits[output.name], valueIn(reply, row, output)]);
  const meets = (_, row) => !outside.has(row) && judged(row).every((pair) => room(...pair) >= 0);
  const outputs = study.outputs.slice(0, MOST_OUTPUTS);
  const rows = points.map((point, row) => [
    [row + 1, " ", outside.has(row) ? tag("outside the runs", "warn") : verdict(judged(row))],
    ...outputs.map((output) => boundedCell(valueIn(reply, row, output), output)),
    ...study.inputs.map((input) => (point[input.index] === null ? "any" : shown(input, point[input.index]))),
  ]);
  return html(
    "div",
    { class: "card" },
    html("h2", {}, `${file.name}, ${format.counted(count, "point")}`),
    limited.length > 0 &&
      html(
        "p",
        {},
        `The ${level} bounds keep within the limits at ${format.count(reply.prediction.filter(meets).length)} of them.`,
      ),
    reply.guaranteed_coverage === null && html("p", {}, tag("No guarantee for some rows", "warn")),
    notices(reply.warnings),
    table("Predictions", ["Point", ...[...outputs, ...study.inputs].map(({ title }) => title)], rows),
    note(
      `Each output has its prediction, then its ${level} bounds. `,
      (count > rows.length || outputs.length < study.outputs.length) &&
        "This is the start of the table, and the saved file has all of it.",
    ),
    html(
      "p",
      {},
      saveButton(
        "Save the predictions as CSV",
        `${file.name.replace(/\.[^.]*$/, "")}-predicted.csv`,
        saved,
        "primary",
      ),
    ),
  );
}

export function startBatch(study) {
  let [file, asked] = [null, null];
  function refresh() {
    if (!file) return;
    if (asked?.significance !== study.significance)
      asked = { significance: study.significance, found: predict(study, file) };
    show(byId("predictions"), async () => report(study, await asked.found));
  }
  acceptFiles(byId("query-drop"), (chosen) => {
    [file, asked] = [chosen, null];
    refresh();
  });
  return refresh;
}
