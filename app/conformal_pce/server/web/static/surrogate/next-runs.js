// Which runs to simulate next, and the new version that their results make.

import { ASYNC, post, root, upload } from "../api.js";
import { byId, failure, fill, html, note, notices, table } from "../dom.js";
import { acceptTable } from "../files.js";
import * as format from "../format.js";
import { follow, jobRow } from "../job.js";
import { savePoints } from "./answers.js";
import { limited } from "./limits.js";
import { shown } from "./point.js";
import { task } from "./task.js";

async function answer(study, asked) {
  const { x, warnings } = await post(`${study.path}/suggest`, asked);
  const rows = x.map((point, n) => [n + 1, ...study.inputs.map((input) => shown(input, point[input.index]))]);
  return [
    html("h2", {}, `${format.counted(x.length, "run")} to simulate, the most useful first`),
    table("Suggested runs", ["Run", ...study.inputs.map(({ title }) => title)], rows),
    notices(warnings),
    html("p", {}, savePoints(study, "Save these runs", "next-runs", x, "primary")),
    note("Simulate them, add a column for each result, and drop that file below."),
  ];
}

function offerToAdd(study) {
  let file = null;
  acceptTable(byId("runs-drop"), (chosen) => {
    file = chosen;
    fill(byId("runs-name"), file.name);
    fill(byId("adding"));
    byId("add-runs").disabled = false;
  });
  byId("add-runs").addEventListener("click", async ({ target }) => {
    target.disabled = true;
    try {
      const fields = { ...file.fields, exchangeable: byId("at-random").checked };
      const started = await upload(`${study.path}/runs`, file.files, fields, ASYNC);
      const { node, update } = jobRow(started);
      fill(byId("adding"), node);
      const job = await follow(started, update);
      if (job.surrogate_id)
        location.assign(`${root}/ui/surrogates/${job.surrogate_id}${study.query}#versions`);
    } catch (error) {
      fill(byId("adding"), failure(error));
    }
    target.disabled = false;
  });
}

export function startNextRuns(study, questions) {
  const aim = study.bind(byId("aim"), "next.aim", "accuracy");
  study.bind(byId("run-count"), "next.count", 10);
  offerToAdd(study);
  function question() {
    if (aim.value === "scatter" && !limited(study).length)
      throw new Error("A chance of failure needs a limit. Type one under Tolerances.");
    return {
      count: format.required(byId("run-count").value, "The number of runs"),
      ...questions[aim.value]?.(),
    };
  }
  return task(study, byId("next-form"), byId("suggested"), question, (asked) => answer(study, asked));
}
