// What a surrogate is and how far to trust it, in plain words.

import { root } from "./api.js";
import { byId, fill, html, levelList, notices, table, tag, terms } from "./dom.js";
import * as format from "./format.js";

function verdict({ surrogate, runs, output: { name, unit, accuracy } }) {
  const from =
    `${format.counted(surrogate.inputs.length, "input")}, ` +
    `learnt from ${format.runs(runs)}`;
  const lacking = surrogate.rows - runs.rows;
  const others =
    surrogate.outputs.length > 1 && ` and ${format.counted(surrogate.outputs.length - 1, "other output")}`;
  const error = html("strong", {}, format.withUnit(format.number(accuracy.rmse, 3), unit));
  const ratio = Math.sqrt(accuracy.relative_error);
  const share = accuracy.q2 !== null && (ratio < 1e-4 ? "under 0.01%" : format.percent(ratio, 2));
  const poor = surrogate.outputs.filter(
    (other) => other !== name && format.isPoor(surrogate.accuracy[other]),
  ).length;
  return [
    "Predicts ",
    html("strong", {}, name),
    others,
    ` from ${from}. `,
    lacking > 0 && `This result is missing in ${format.counted(lacking, "other run")}. `,
    share
      ? [
          `On ${runs.groups ? "groups" : "runs"} that it did not see, its root-mean-square error is `,
          error,
          `, or ${share} of the output's standard deviation.`,
        ]
      : "This output has the same value in every run.",
    format.isPoor(accuracy) && " That is a poor fit: expect wide bounds, and add runs or try another solver.",
    poor > 0 && [
      " ",
      html("a", { href: "#all-outputs" }, `The fit is poor for ${format.counted(poor, "other output")}`),
      ".",
    ],
  ];
}

export async function showSummary(view) {
  const { surrogate, output, significance, level } = view;
  const { accuracy, unit, index } = output;
  const figures = (proven) =>
    terms([
      ["Q², out of sample", [format.q2(accuracy.q2), " ", format.isPoor(accuracy) && tag("poor", "bad")]],
      ["RMSE, out of sample", format.withUnit(format.number(accuracy.rmse, 3), unit)],
      ["Coverage aimed at", level],
      ["Coverage proven", proven],
      ["Solver", format.solver(surrogate)],
    ]);
  fill(byId("summary"), verdict(view));
  fill(byId("figures"), figures("…"));
  const found = await view.data("parity", { output: index, significance }).catch(() => null);
  if (view.output.index !== index || view.significance !== significance) return;
  const proven = found?.guaranteed_coverage;
  // Rounded down, since it is a promise. The small addition keeps 0.9 from becoming 89.9%.
  const promise = proven ? `≥ ${format.percent(Math.floor(1000 * proven + 1e-9) / 1000)}` : "none";
  const limit = proven && found.on_plan_only && [" ", tag("only at tested values", "warn")];
  fill(byId("figures"), figures(found ? [promise, limit] : "unknown"));
}

function parameters(distribution) {
  const { type, values, probabilities } = distribution;
  if (type !== "categorical") return format.parameters(distribution);
  if (!probabilities) return levelList(values);
  return values.map((level, n) => [levelList([level]), `${format.percent(probabilities[n])} `]);
}

export function showDetails({ surrogate }) {
  const { id, name, version, parent_id: parent, file } = surrogate;
  document.title = `${name ?? "Unnamed"} · conformal-pce`;
  fill(byId("name"), name ?? "Unnamed surrogate", " ", name && tag(`v${version}`), surrogate.aliases.map((own) => [" ", tag(`@${own}`)]));
  const listing = `${root}/?${new URLSearchParams({ name })}`;
  const versions = name && [" · ", html("a", { href: listing }, "All versions")];
  fill(byId("identity"), `Trained ${format.when(surrogate.created_at)}`, versions);
  fill(byId("warnings"), notices(surrogate.warnings));
  fill(
    byId("details"),
    terms([
      ["Id", html("code", {}, id)],
      parent && ["Extends", html("a", { href: `${root}/ui/surrogates/${encodeURIComponent(parent)}` }, parent)],
      [
        "Model",
        `${surrogate.solver}, degree ${surrogate.degree}, ${format.counted(surrogate.terms, "term")}`,
      ],
      ["Calibration", `${surrogate.calibration}, on ${format.runs(surrogate)}`],
      [
        "Significance",
        `down to 1 / ${format.count(Math.round(1 / surrogate.min_significance))}` +
          (Object.keys(surrogate.incomplete_outputs).length ? " for all the outputs" : ""),
      ],
      ...Object.entries(surrogate.output_ranges).map(([output, { lower, upper }]) => [
        `Range of ${output}`,
        `${lower ?? "−∞"} to ${upper ?? "∞"}`,
      ]),
      file && ["File", format.source(file)],
    ]),
  );
  const rows = surrogate.inputs.map(({ name: input, unit, distribution, inferred }) => [
    format.labelled(input, unit),
    [distribution.type, " ", inferred && tag("inferred")],
    parameters(distribution),
  ]);
  fill(byId("input-table"), table("Inputs", ["Input", "Distribution", "Parameters"], rows, Infinity));
}
