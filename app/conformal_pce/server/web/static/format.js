// Numbers and names as text, at any scale.

const exponentOf = (value) => Number(value.toExponential().split("e")[1]);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

export const count = (value) => value.toLocaleString("en-US");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const withUnit = (text, unit) => (unit ? `${text}\u00a0${unit}` : text);
export const labelled = (name, unit) => (unit ? `${name} [${unit}]` : name);
export const when = (time) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

/** A value to some significant digits, with no trailing zeros. */
export function number(value, digits = 4) {
  const rounded = Number(value.toPrecision(clamp(digits, 1, 17)));
  const size = Math.abs(rounded);
  const largestPlain = digits > 6 ? 1e15 : 1e6;
  const plain = size === 0 || (size >= 1e-4 && size < largestPlain);
  return plain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

/** A share just short of 1 keeps the digits that say so. */
export function percent(share, digits = 3) {
  const nearlyAll = share > 0.999 && share < 1 - 1e-12;
  return `${number(100 * share, nearlyAll ? 1 - exponentOf(1 - share) : digits)}%`;
}

/** The coverage that bounds of this significance aim at. */
export const aim = (significance) => percent(1 - significance);

/** A coverage is rounded down, since it is a promise. The small addition keeps 0.9 from becoming 89.9%. */
export const coverage = (share) => percent(Math.floor(1000 * share + 1e-9) / 1000);

/** A value with the digits that resolve `span` into a hundred parts or more. `round` may be floor or ceil. */
export function resolved(value, span, round = Math.round) {
  if (!(span > 0) || value === 0) return number(value, 10);
  const place = Math.max(exponentOf(span) - 2, exponentOf(value) - 13);
  const rounded = Number(`${round(value / 10 ** place)}e${place}`);
  const size = Math.max(Math.abs(rounded), span);
  if (size >= 1e-4 && size < 1e15 && place < 4 && place > -15) return rounded.toFixed(Math.max(0, -place));
  if (rounded === 0) return "0";
  const places = Math.max(0, exponentOf(rounded) - place);
  return rounded.toExponential(places).replace("e+", "e");
}

/**
 * A prediction and its bounds. These are rounded outwards, so that they never look narrower than they are.
 */
export function bounded({ prediction, lower, upper }, { accuracy }) {
  // An exact fit has bounds as narrow as rounding, whose digits would be noise beside the output's spread.
  const spread = accuracy.relative_error ? accuracy.rmse / Math.sqrt(accuracy.relative_error) : 0;
  const span = Math.max(upper - lower, 1e-4 * spread);
  return [resolved(prediction, span), resolved(lower, span, Math.floor), resolved(upper, span, Math.ceil)];
}

/** A value with enough digits to place it within a range of width `span`, and no trailing zeros. */
export const within = (value, span) =>
  number(value, span > 0 && value ? Math.max(4, exponentOf(value) - exponentOf(span) + 3) : 10);

export const range = (lower, upper) =>
  lower === upper ? number(lower, 10) : `${within(lower, upper - lower)} to ${within(upper, upper - lower)}`;

/** Q² is rounded down, and keeps the digits that tell 0.999 from 0.99999. */
export function q2(value) {
  if (value === null) return "n/a";
  if (value < 0) return number(value, 3);
  if (value >= 0.9999999) return "> 0.999999";
  const places = clamp(1 - exponentOf(1 - value), 3, 7);
  return (Math.floor(value * 10 ** places) / 10 ** places).toFixed(places);
}

/** The server's `poor_fit` warning draws the same line. */
export const isPoor = (accuracy) => accuracy.q2 !== null && accuracy.q2 < 0.9;

export const solver = ({ solver: name, degree }) => (name === "auto" ? name : `${name}, degree ${degree}`);

/** A distribution's parameters, without its type. */
export function parameters({ type, ...stated }) {
  if (type === "discrete") {
    const { values } = stated;
    const lower = Math.min(...values);
    const upper = Math.max(...values);
    if (values.length > 6) return `${values.length} values from ${range(lower, upper)}`;
    return values.map((value) => within(value, upper - lower)).join(", ");
  }
  const span = stated.std ?? stated.upper - stated.lower;
  if (Object.keys(stated).join() === "lower,upper") return range(stated.lower, stated.upper);
  return Object.entries(stated)
    .map(([name, value]) => `${name} ${span ? within(value, span) : number(value)}`)
    .join(", ");
}

/** How a file was read. */
export function source({
  format,
  sheet,
  encoding,
  delimiter,
  decimal,
  header_line,
  unit_line,
  skipped_lines,
}) {
  const marks = { ",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "whitespace", ".": "point" };
  const skipped = skipped_lines?.length > 8 ? [...skipped_lines.slice(0, 8), "…"] : (skipped_lines ?? []);
  return [
    format,
    sheet && `sheet “${sheet}”`,
    encoding,
    delimiter && `${marks[delimiter] ?? delimiter} delimiter`,
    decimal && `decimal ${marks[decimal] ?? decimal}`,
    header_line && `names on line ${header_line}`,
    unit_line && `units on line ${unit_line}`,
    skipped.length && `skipped lines: ${skipped.join(", ")}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Reads a typed number, or gives NaN. Number() alone would read "" as 0 and "0x10" as 16. */
export function parse(text) {
  const value = /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i.test(text) ? Number(text) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

function refusal(text, need) {
  if (/\d,\d/.test(text)) return new Error(`${need}. Write it with no comma, as in 1.5 or 2000.`);
  const endsInUnit = /\d\s*[^\d\s.]+\s*$/.test(text);
  return new Error(endsInUnit ? `${need} with no unit after it.` : `${need}, such as 1.5 or 2e-3.`);
}

/** Reads a typed number, or throws an error that names `what` it is. */
export function required(text, what) {
  if (Number.isNaN(parse(text))) throw refusal(text, `${what} needs a number`);
  return parse(text);
}

/** Reads a size that is typed as a number, or as a percentage of `whole`. */
export function amount(text, whole, what) {
  const [, digits, share] = /^\s*±?(.*?)(%\s*)?$/s.exec(text);
  const size = required(digits, what);
  if (size < 0) throw new Error(`${what} cannot be negative.`);
  if (share && whole === 0) throw new Error(`${what} cannot be a percentage of 0. Type it in the unit.`);
  return share ? (Math.abs(whole) * size) / 100 : size;
}

/** The items of a typed list. */
export const items = (text) => text.split(/[,;\s]+/).filter(Boolean);

/** A comma between two digits may be a decimal mark, a thousands mark or the end of an item. */
export const unclearComma = (list) =>
  /\d,\d/.test(list) &&
  "A comma between two digits is unclear. Type a point for decimals, " +
  "and a space after each comma, as in 0.5, 1200.";

/** A surrogate's runs, with their groups if they have any. */
export const runs = ({ rows, groups }) =>
  counted(rows, "run") + (groups ? ` in ${counted(groups.count, "group")}` : "");
