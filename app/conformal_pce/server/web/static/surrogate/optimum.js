// The best design whose bounds keep within the limits.

import { byId, fill, html, note, notices, option, table, tag } from "../dom.js";
import * as format from "../format.js";
import { boundedCell, openAt, savePoints } from "./answers.js";
import { doubtIn } from "./doubts.js";
import { inWords, limitsOf, room } from "./limits.js";
import { moveTo, shown } from "./point.js";
import { isFixed, scenario } from "./scenario.js";
import { task } from "./task.js";

const WORDS = { trained: "Search all of it", range: "Search a range", fixed: "Hold it fixed" };

const marginOf = () => format.required(byId("margin").value.replace(/%\s*$/, ""), "The margin") / 100;

/** Fills the form. Returns what reads its goal, as the fields of a request. */
export function offerGoal(study) {
  const sense = study.bind(byId("sense"), "best.sense", "minimize");
  const goal = fill(
    byId("objective"),
    study.outputs.map(({ name }) => option(name)),
  );
  study.bind(goal, "best.output", study.outputs[0].name);
  study.bind(byId("margin"), "best.margin", 0);
  study.bind(byId("designs"), "best.count", 1);
  const inputs = scenario(study, "best", byId("search-inputs"), "In the search", WORDS);
  return () => {
    if (marginOf() < 0) throw new Error("The margin cannot be negative.");
    return { [sense.value]: goal.value, limits: limitsOf(study), margin: marginOf(), inputs: inputs() };
  };
}

/** A curve is shown by its objective, and by the output that comes nearest to its limit. */
function outputRows(study, asked, { points, limits, significance }) {
  const objective = asked.minimize ?? asked.maximize;
  return study.quantities.flatMap(({ outputs }) => {
    const limit = Object.hasOwn(limits, outputs[0].name) && limits[outputs[0].name];
    const tightness = ({ name }) => room(limit, points[0].outputs[name]);
    const tightest = limit && outputs.reduce((a, b) => (tightness(b) < tightness(a) ? b : a));
    return outputs
      .filter((output) => outputs.length === 1 || output === tightest || output.name === objective)
      .map((output) => [
        html("strong", {}, output.title),
        [output.name === objective && (asked.minimize ? "least" : "greatest"), limit && inWords(limit)]
          .filter(Boolean)
          .join(", "),
        ...points.map((point) => boundedCell(point.outputs[output.name], output, significance)),
      ]);
  });
}

/** A search that ends at the edge of the runs may have been given an input that nobody can choose. */
function inputCell(input, value, held) {
  const [lowest, highest] = input.ends;
  const near = (highest - lowest) / 1000;
  const edge =
    value <= lowest + near ? "lowest in the runs" : value >= highest - near && "highest in the runs";
  return [!held && !input.levels && near > 0 && edge && tag(edge), " ", shown(input, value)];
}

async function answer(study, asked) {
  const { aim } = study;
  const { margin } = asked;
  const reply = await study.ask("optimize", asked);
  const { points, warnings } = reply;
  const doubt = doubtIn(warnings, study.outputs);
  const anyLimit = Object.keys(asked.limits).length > 0;
  const each = (cell) => points.map(cell);
  const held = (input) => isFixed(asked.inputs, input);
  function standing({ feasible, verdict }, n) {
    if (!feasible) return tag("not met", "bad");
    if (doubt(n)) return tag(doubt(n), "warn");
    return verdict === "met" && tag("met", "good");
  }
  moveTo(study, points[0].x);
  const rows = [
    ...outputRows(study, asked, reply),
    ["Limits", !anyLimit && tag("none are set", "warn"), ...each(standing)],
    ...study.inputs.map((input) => [
      input.title,
      held(input) && "fixed",
      ...each(({ x }) => inputCell(input, x[input.name], held(input))),
    ]),
    ["", "", ...each(({ x }) => openAt(study, "Study its tolerances", "tolerances", x, "link"))],
    ["", "", ...each(({ x }) => openAt(study, "Show in the profiler", "profiler", x, "link"))],
  ];
  const headings = ["", "Asked for", ...each((_, n) => (n ? `Design ${n + 1}` : "Best design"))];
  return [
    html(
      "h2",
      {},
      points[0].feasible ? "The best design found" : "No design was found that meets the limits",
    ),
    table("Designs", headings, rows, 2),
    note(
      `Each output has its prediction, then its ${aim} bounds. `,
      anyLimit && "A limit counts as met only if the bounds keep within it. ",
      anyLimit && margin > 0 && `The limits shown include the margin of ${format.percent(margin)}. `,
      "The first design is now the point of the other views.",
    ),
    notices(warnings),
    html(
      "p",
      {},
      savePoints(
        study,
        "Save as runs to simulate",
        "designs",
        each(({ x }) => x),
      ),
    ),
  ];
}

export function startOptimum(study, { goal }) {
  const question = () => ({
    ...goal(),
    count: format.required(byId("designs").value, "The number of designs"),
  });
  return task(study, byId("optimise-form"), byId("optimum"), question, (asked) => answer(study, asked));
}
