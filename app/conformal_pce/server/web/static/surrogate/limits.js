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

/** A quantity's `lower` and `upper` limit, or null if it has neither. `margin` moves them inwards by that share. */
export function limitOf(study, { name, title }, margin = 0) {
  const ends = ENDS.filter(([, prefix]) => study.read(`${prefix}.${title}`).trim()).map(([end, prefix]) => {
    const value = format.required(study.read(`${prefix}.${title}`), `The limit on ${name}`);
    return [end, value + (end === "lower" ? 1 : -1) * margin * Math.abs(value)];
  });
  const limit = ends.length ? Object.fromEntries(ends) : null;
  if (limit?.lower >= limit?.upper)
    throw new Error(`The limits on ${name} leave no room between them${margin ? ", with this margin" : ""}.`);
  return limit;
}

export const limited = (study) => study.quantities.filter((quantity) => limitOf(study, quantity));

/** The `limits` of a request. */
export function limitsOf(study, margin = 0) {
  const pairs = (quantity) => quantity.outputs.map(({ name }) => [name, limitOf(study, quantity, margin)]);
  return Object.fromEntries(limited(study).flatMap(pairs));
}

export const inWords = (limit, unit) =>
  ENDS.filter(([end]) => end in limit)
    .map(([end, , words]) => `${words} ${format.withUnit(format.number(limit[end], 10), unit)}`)
    .join(" and ");

/** How far all of a prediction's bounds keep inside a limit. Below 0, they reach past it. */
export const room = (limit, { prediction, lower = prediction, upper = prediction }) =>
  Math.min(
    Math.min(prediction, lower) - (limit.lower ?? -Infinity),
    (limit.upper ?? Infinity) - Math.max(prediction, upper),
  );

/** A [limit, value] pair for each output of these quantities, with the value that `valueOf` gives. */
export const against = (study, quantities, valueOf) =>
  quantities.flatMap((own) => own.outputs.map((output) => [limitOf(study, own), valueOf(output)]));

/** Judges [limit, value] pairs by their bounds. With a `doubt` no limit counts as met, and green needs `proven` bounds. */
export function verdict(pairs, doubt, proven) {
  const doubted = doubt && tag(doubt, "warn");
  const beyond = ([limit, { lower, upper }]) => lower > limit.upper || upper < limit.lower;
  if (pairs.some(beyond)) return [tag("breaks a limit", "bad"), doubted && [" ", doubted]];
  if (doubt || !pairs.length) return doubted;
  const within = pairs.every(([limit, value]) => room(limit, value) >= 0);
  return within ? tag("within limits", proven ? "good" : "") : tag("too close to call", "warn");
}

/** Values for an axis to span: these, and the ends of a limit unless they are so far off as to flatten the plot. */
export function withLimit(values, limit) {
  const [lower, upper] = [Math.min(...values), Math.max(...values)];
  const near = (end) => Math.abs(end - (lower + upper) / 2) <= 3 * (upper - lower);
  return [lower, upper, ...Object.values(limit ?? {}).filter(near)];
}

/** Draws a limit across a plot of these ranges, and shades what lies past it. It is `upright` on the x axis. */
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
