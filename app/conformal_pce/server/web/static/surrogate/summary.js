// What a surrogate is and how far to trust it, in plain words.
// With several outputs, the worst speaks for all.

import { extent, legend } from "../chart.js";
import { button, byId, fill, html, notices, option, show, table, tag, terms } from "../dom.js";
import * as format from "../format.js";
import { along, banded } from "./curve.js";
import { showDetails } from "./details.js";
import { showParity } from "./parity.js";
import { showSobol, sobolAlong } from "./sobol.js";
import { aimOf, significancesFor, valueIn, worstFirst } from "./study.js";
import { sweep } from "./sweep.js";
import { showWidths } from "./widths.js";

export function showName({ name, version, aliases, created_at: created }) {
  document.title = `${name ?? "Unnamed"} · conformal-pce`;
  const tags = [name && `v${version}`, ...aliases.map((alias) => `@${alias}`)].filter(Boolean);
  fill(
    byId("name"),
    name ?? "Unnamed surrogate",
    tags.map((text) => [" ", tag(text)]),
  );
  fill(byId("identity"), `Trained ${format.when(created)}`);
}

function verdict(study, worst) {
  const { surrogate, outputs } = study;
  const { name, unit, accuracy, runs } = worst;
  const several = outputs.length > 1;
  const ratio = Math.sqrt(accuracy.relative_error);
  const share = ratio < 1e-4 ? "under 0.01%" : format.percent(ratio, 2);
  const poor = outputs.filter((output) => format.isPoor(output.accuracy)).length;
  const forHowMany = poor > 1 ? ` for ${format.count(poor)} outputs` : "";
  const lacking = surrogate.rows - runs.rows;
  const unseen = runs.groups ? "groups" : "runs";
  return [
    "Predicts ",
    several ? format.counted(outputs.length, "output") : html("strong", {}, name),
    ` from ${format.counted(study.inputs.length, "input")}, learnt from ${format.runs(surrogate)}. `,
    several && [
      "The least accurate is ",
      html("strong", {}, name),
      lacking > 0 && `, which ${format.counted(lacking, "run")} lack`,
      ". ",
    ],
    accuracy.q2 === null
      ? "It has the same value in every run."
      : [
          `On ${unseen} that the model did not see, its typical error (RMSE) is `,
          html("strong", {}, format.withUnit(format.number(accuracy.rmse, 3), unit)),
          `, or ${share} of its standard deviation over the runs.`,
        ],
    poor > 0 && ` The fit is poor${forHowMany}, so expect wide bounds. Add runs, or try another solver.`,
  ];
}

async function figures(study, { accuracy, unit }) {
  const { significance, surrogate, outputs } = study;
  const { coverage, on_plan_only: onPlanOnly } = await study.data("guarantee", { significance });
  const promise = coverage ? `≥ ${format.coverage(coverage)}` : "none";
  const byUnits = outputs.toSorted((a, b) => a.runs.units - b.runs.units);
  const aims = [...new Set(byUnits.map((output) => aimOf(output, significance)))];
  const which = outputs.length > 1 ? "worst output" : "out of sample";
  return html(
    "dl",
    { class: "figures" },
    terms([
      [`Q², ${which}`, [format.q2(accuracy.q2), " ", format.isPoor(accuracy) && tag("poor", "bad")]],
      [`RMSE, ${which}`, format.withUnit(format.number(accuracy.rmse, 3), unit)],
      ["Coverage aimed at", aims.length > 1 ? `${aims[0]} to ${aims.at(-1)}` : aims],
      [
        "Coverage proven",
        [promise, coverage > 0 && onPlanOnly && [" ", tag("only at tested values", "warn")]],
      ],
      ["Solver", format.solver(surrogate)],
    ]),
  );
}

function listOutputs(study) {
  const rows = worstFirst(study.outputs).map((output) => {
    const choose = button(output.name, () => study.write(["output", String(output.index)]), "link");
    if (study.outputs.length > 20) choose.tabIndex = -1;
    return [
      choose,
      [format.isPoor(output.accuracy) && [tag("poor", "bad"), " "], format.q2(output.accuracy.q2)],
      format.withUnit(format.number(output.accuracy.rmse, 3), output.unit),
      format.count(output.runs.rows),
    ];
  });
  fill(
    byId("output-table"),
    table("Accuracy by output", ["Output, worst first", "Q²", "RMSE", "Runs"], rows),
  );
}

function showCurve(study, output) {
  const curve = study.curves.find(({ outputs }) => outputs.includes(output));
  byId("curve").hidden = !curve;
  if (!curve) return;
  const errors = curve.outputs.map(({ accuracy }) => accuracy.rmse);
  fill(byId("curve-name"), `Along the curve ${curve.name}`);
  show(byId("curve-prediction"), async () => {
    const { here, aim } = await sweep(study, [], []);
    return [
      banded(
        curve,
        curve.outputs.map((member) => valueIn(here, 0, member)),
        null,
        output,
        ({ index }) => study.write(["output", String(index)]),
      ),
      legend(["curve", "At the profiler's point"], ["band", `${aim} bounds, each on its own`]),
    ];
  });
  fill(
    byId("curve-error"),
    along(curve, {
      label: `Error along ${curve.name}`,
      y: { title: format.labelled("RMSE", curve.unit), range: [0, extent([0, ...errors])[1]] },
      draw: (pen) => [
        pen.line(curve.coordinates, errors, "curve"),
        pen.dot(curve.coordinates[curve.outputs.indexOf(output)], output.accuracy.rmse, 5, "here"),
      ],
    }),
    legend(["curve", "Error out of sample"], ["here", output.name]),
  );
  show(byId("curve-sobol"), () => sobolAlong(study, curve));
}

export function startSummary(study) {
  const [worst] = worstFirst(study.outputs);
  const choice = fill(
    byId("output"),
    study.outputs.map(({ name, index }) => option(index, name)),
  );
  study.bind(choice, "output", worst.index);
  byId("all-outputs").hidden = byId("output-choice").hidden = study.outputs.length === 1;
  fill(byId("verdict"), verdict(study, worst));
  fill(byId("warnings"), notices(study.surrogate.warnings));
  listOutputs(study);
  showDetails(study);
  function refresh() {
    const output = study.outputs[choice.selectedIndex];
    // An output that lacks results may not support the chosen coverage.
    // It then gets the highest that it does.
    const significance = Math.max(study.significance, significancesFor(output.runs.units).at(-1));
    show(byId("figures"), () => figures(study, worst));
    showParity(study, output, significance);
    showSobol(study, output);
    showCurve(study, output);
    if (byId("more").open) showWidths(study, output, significance);
  }
  byId("as-errors").addEventListener("change", refresh);
  byId("more").addEventListener("toggle", refresh);
  return refresh;
}
