// Predictions for a file of points.

import { asForm, CSV, upload } from "../api.js";
import { byId, html, note, notices, show, table, tag } from "../dom.js";
import { acceptTable, saveButton } from "../files.js";
import * as format from "../format.js";
import { boundedCell } from "./answers.js";
import { against, limited, room, verdict } from "./limits.js";
import { shown } from "./point.js";
import { doubtIn, valueIn } from "./study.js";

const MOST_OUTPUTS = 8;

async function predict(study, { files, fields, name }) {
  const asked = { ...fields, significance: study.significance };
  const [reply, points] = await Promise.all([
    upload(`${study.path}/predict`, files, asked),
    upload(`/ui/api${study.path}/points`, files, fields),
  ]);
  const saved = () => [`${study.path}/predict`, asForm(files, { ...asked, with_query: true }, CSV)];
  return { name, reply, points, saved };
}

function report(study, { name, reply, points, saved }) {
  const [quantities, count, level] = [
    limited(study),
    reply.prediction.length,
    format.level(reply.significance),
  ];
  const limits = against(study, quantities, (output) => output);
  const doubt = doubtIn(points.doubts, limits.length ? limits.map(([, output]) => output) : study.outputs);
  const judged = (row) => limits.map(([limit, output]) => [limit, valueIn(reply, row, output)]);
  const meets = (_, row) => !doubt(row) && judged(row).every((pair) => room(...pair) >= 0);
  const unchecked = reply.prediction.filter((_, row) => doubt(row)).length;
  const outputs = study.outputs.slice(0, MOST_OUTPUTS);
  const rows = points.first.map((point, row) => [
    [row + 1, " ", verdict(judged(row), doubt(row), reply.guaranteed_coverage !== null)],
    ...outputs.map((output) => boundedCell(valueIn(reply, row, output), output, reply.significance)),
    ...study.inputs.map((input) => (point[input.index] === null ? "any" : shown(input, point[input.index]))),
  ]);
  return html(
    "div",
    { class: "card" },
    html("h2", {}, `${name}, ${format.counted(count, "point")}`),
    limits.length > 0 &&
      html(
        "p",
        {},
        `The ${level} bounds keep within the limits at ${format.count(reply.prediction.filter(meets).length)} of them.`,
      ),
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
      `Each output has its prediction, then its ${level} bounds. `,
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
  let [file, asked] = [null, null];
  function refresh() {
    if (!file) return;
    if (asked?.significance !== study.significance)
      asked = { significance: study.significance, found: predict(study, file) };
    show(byId("predictions"), async () => report(study, await asked.found));
  }
  acceptTable(byId("query-drop"), (chosen) => {
    [file, asked] = [chosen, null];
    refresh();
  });
  return refresh;
}
