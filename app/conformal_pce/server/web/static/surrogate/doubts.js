// The server's verdict on whether the runs speak for a point, in the pages' words.

const LABELS = {
  extrapolation: "outside the runs",
  between_levels: "between tested values",
  untested_combination: "between tested values",
  untried_levels: "levels never run together",
  rare_level: "hardly any runs at this level",
  no_results_nearby: "no results near here",
};

const isAboutPoints = ({ code }) => Object.hasOwn(LABELS, code);

/** Those of a reply's warnings that doubt its points for some of these outputs, the gravest first. */
export function doubtsAbout(warnings, outputs) {
  const names = new Set(outputs.map(({ name }) => name));
  const concerns = (warning) => !warning.outputs || warning.outputs.some((name) => names.has(name));
  return warnings.filter((warning) => isAboutPoints(warning) && concerns(warning));
}

export const labelOf = ({ code, severity }) => (severity === "note" ? "just beyond the runs" : LABELS[code]);

/** Returns what gives the label of a row's gravest doubt about any of some outputs, or nothing. */
export function doubtIn(warnings, outputs) {
  const labels = new Map();
  for (const doubt of doubtsAbout(warnings, outputs).toReversed()) {
    for (const row of doubt.rows ?? []) labels.set(row, labelOf(doubt));
  }
  return (row) => labels.get(row);
}

/** Words a warning for a view that shows one point, and so has no rows. */
export function aboutThePoint(warning) {
  if (!isAboutPoints(warning)) return warning;
  const inputs = warning.inputs ? ` (${warning.inputs.join(", ")})` : "";
  const outputs = warning.outputs ? ` for ${warning.outputs.join(", ")}` : "";
  const message =
    warning.severity === "note"
      ? `This point is just beyond the runs${inputs}, so no run has tested its bounds.`
      : `The runs do not speak for this point: ${labelOf(warning)}${inputs}. ` +
        `The bounds${outputs} can be too narrow here, so simulate it before you trust them.`;
  return { ...warning, message };
}
