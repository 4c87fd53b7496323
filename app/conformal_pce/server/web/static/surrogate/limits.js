// The limits that outputs must keep within. Every view shares them, and that of a curve holds all along it.

import { button, byId, fill, html, tag } from "../dom.js";
import * as format from "../format.js";
import { caption } from "./point.js";

const ENDS = [
  ["lower", "min", "at least"],
  ["upper", "max", "at most"],
];

export function offerLimits(study) {
  function box({ name, title }, [, prefix]) {
    const attributes = { inputmode: "decimal", placeholder: "none", "aria-label": `${name} ${prefix}` };
    const node = study.bind(html("input", attributes), `${prefix}.${title}`);
    study.watch(() =>
      node.setAttribute("aria-invalid", Boolean(node.value.trim()) && Number.isNaN(format.parse(node.value))),
    );
    return html("label", {}, `${prefix} `, node);
  }
  // Curves are guessed from names, and the guess can join outputs that need limits of their own.
  const joined = study.curves.length > 0;
  function toggle() {
    study.write(["curves", joined ? "off" : ""]);
    study.saveAddress();
    location.reload();
  }
  const words = joined ? "Treat the curves' points as separate outputs" : "Join outputs into curves";
  fill(byId("limit-tools"), study.hasCurves && button(words, toggle, "link small"));
  const row = (quantity) =>
    html(
      "div",
      { class: "ends" },
      caption(quantity),
      ENDS.map((end) => box(quantity, end)),
    );
  fill(byId("limit-rows"), study.quantities.map(row));
}

/** A quantity's `lower` and `upper` limit, or null if it has neither. */
export function limitOf(study, { name, title }) {
  const typed = ENDS.map(([end, prefix]) => [end, study.read(`${prefix}.${title}`)]);
  const ends = typed
    .filter(([, text]) => text.trim())
    .map(([end, text]) => [end, format.required(text, `The limit on ${name}`)]);
  const limit = ends.length ? Object.fromEntries(ends) : null;
  if (limit?.lower >= limit?.upper) throw new Error(`The limits on ${name} leave no room between them.`);
  return limit;
}

export const limited = (study) => study.quantities.filter((quantity) => limitOf(study, quantity));

/** The `limits` of a request. */
export function limitsOf(study) {
  const pairs = (quantity) => quantity.outputs.map(({ name }) => [name, limitOf(study, quantity)]);
  return Object.fromEntries(limited(study).flatMap(pairs));
}

export const inWords = (limit, unit) =>
  ENDS.filter(([end]) => end in limit)
    .map(([end, , words]) => `${words} ${format.withUnit(format.number(limit[end], 10), unit)}`)
    .join(" and ");

/**
 * How far a prediction's bounds keep inside a limit, for drawing and sorting. Below 0, they reach past it.
 */
export const room = (limit, { prediction, lower = prediction, upper = prediction }) =>
  Math.min(
    Math.min(prediction, lower) - (limit.lower ?? -Infinity),
    (limit.upper ?? Infinity) - Math.max(prediction, upper),
  );

/** Words the server's verdicts on some limits, and the label of any `doubt`. Green needs `proven` bounds. */
export function verdictTags(verdicts, doubt, proven) {
  const doubted = doubt && tag(doubt, "warn");
  if (verdicts.includes("broken")) return [tag("breaks a limit", "bad"), doubted && [" ", doubted]];
  if (doubt || !verdicts.length) return doubted;
  if (verdicts.includes("undecided")) return tag("too close to call", "warn");
  return tag("within limits", proven ? "good" : "");
}

/**
 * Values for an axis to span: these, and the ends of a limit unless they are so far off as to flatten the
 * plot.
 */
export function withLimit(values, limit) {
  const lower = Math.min(...values);
  const upper = Math.max(...values);
  const near = (end) => Math.abs(end - (lower + upper) / 2) <= 3 * (upper - lower);
  return [lower, upper, ...Object.values(limit ?? {}).filter(near)];
}

/**
 * Draws a limit across a plot of these ranges, and shades what lies past it. It is `upright` on the x axis.
 */
export function limitMarks(pen, limit, across, up, upright = false) {
  const range = upright ? across : up;
  return Object.entries(limit ?? {}).map(([end, given]) => {
    const value = Math.min(range[1], Math.max(range[0], given));
    const past = end === "upper" ? [value, range[1]] : [range[0], value];
    const line = upright ? [value, up[0], value, up[1]] : [across[0], value, across[1], value];
    return [
      upright ? pen.box(...past, ...up, "past") : pen.box(...across, ...past, "past"),
      value === given && pen.segment(...line, "limit"),
    ];
  });
}
