// Axes, marks and legends. A chart is drawn at its container's width, so its text keeps its size.

import { fill, html, svg } from "./dom.js";
import { number } from "./format.js";

const LETTER = 7.4;
const LINE = 13;
const LONGEST_UPRIGHT = 90;
const NARROWEST_LEVEL = 30;

/** The range of some values with a margin, and never so narrow that rounding shows. */
export function extent(values, margin = 0.05) {
  const finite = values.filter(Number.isFinite);
  const lower = Math.min(...finite);
  const upper = Math.max(...finite);
  const size = Math.max(Math.abs(lower), Math.abs(upper));
  const pad = upper - lower > 1e-12 * size ? margin * (upper - lower) : 0.1 * size || 1;
  return [lower - pad, upper + pad];
}

/** An axis that spans some values, which are in order. */
export function axisOver(values, title, log, margin = 0.02) {
  const logarithmic = log && values[0] < values.at(-1);
  const range = logarithmic ? extent(values.map(Math.log), margin).map(Math.exp) : extent(values, margin);
  return { title, range, log: logarithmic, whole: values.every(Number.isInteger) };
}

/** At most about `most` round values within a range, each with its text. */
export function linearTicks([lower, upper], most, whole) {
  const least = Math.max((upper - lower) / most, whole ? 1 : 0);
  const power = Math.floor(Math.log10(least));
  const digit = [1, 2, 5, 10].find((candidate) => candidate * 10 ** power >= least);
  const step = digit * 10 ** power;
  const first = Math.ceil(lower / step - 1e-9);
  const length = Math.floor(upper / step + 1e-9) - first + 1;
  const values = Array.from({ length }, (_, n) => Number(`${(first + n) * digit}e${power}`));
  const size = Math.max(Math.abs(lower), Math.abs(upper));
  const plain = size >= 1e-3 && (size < 1e6 || (size < 1e15 && step < size / 1e3));
  const places = Math.max(0, -power - (digit === 10 ? 1 : 0));
  function text(value) {
    if (plain) return value.toFixed(places);
    return value ? value.toExponential().replace("e+", "e") : "0";
  }
  return values.map((value) => [value, text(value)]);
}

function logTicks([lower, upper], most) {
  const first = Math.floor(Math.log10(lower));
  const powers = Array.from({ length: Math.ceil(Math.log10(upper)) - first + 1 }, (_, n) => first + n);
  const multiples = (digits) =>
    powers
      .flatMap((power) => digits.map((digit) => Number(`${digit}e${power}`)))
      .filter((value) => lower <= value && value <= upper);
  const fine = multiples([1, 2, 5]);
  if (fine.length < 3) return linearTicks([lower, upper], most);
  const decades = multiples([1]);
  const values = fine.length <= most + 1 || decades.length < 2 ? fine : decades;
  return values
    .filter((_, n) => n % Math.ceil(values.length / (most + 1)) === 0)
    .map((value) => [value, number(value)]);
}

const ticks = (axis, most) =>
  axis.log ? logTicks(axis.range, most) : linearTicks(axis.range, most, axis.whole);
const widest = (marks) => LETTER * Math.max(1, ...marks.map(([, text]) => text.length));

function scale({ range, log }, from, to) {
  const warp = log ? Math.log : (value) => value;
  const [lower, upper] = range.map(warp);
  return (value) => Math.round(10 * (from + ((warp(value) - lower) / (upper - lower)) * (to - from))) / 10;
}

function shortened(text, room) {
  const letters = [...text];
  const most = Math.floor(room / LETTER);
  const half = Math.floor(most / 2);
  // The middle goes, since the end holds the unit.
  return letters.length <= most
    ? text
    : `${letters.slice(0, half).join("")}…${letters.slice(1 - half).join("")}`;
}

/**
 * Ticks for names at 0, 1, 2 and so on. If they do not fit side by side, they take two lines or stand
 * `upright`.
 */
function namedTicks(names, width) {
  const all = names.map((name, n) => [n, name]);
  const slot = width / names.length;
  if (slot >= NARROWEST_LEVEL) {
    const lines = widest(all) > slot - 8 && names.length > 1 ? 2 : 1;
    const marks = all.map(([n, name]) => [n, shortened(name, lines * slot - 4), LINE * (n % lines)]);
    return { marks, rise: LINE * (lines - 1) };
  }
  const kept = all.filter(([n]) => n % Math.ceil(LINE / slot) === 0);
  const marks = kept.map(([n, name]) => [n, shortened(name, LONGEST_UPRIGHT)]);
  return { marks, rise: widest(marks) - LINE, upright: true };
}

/** The marks that a chart's `draw` is given. They take data coordinates and a CSS class. */
function pen(x, y) {
  const path = (xs, ys) => xs.map((value, n) => `${x(value)},${y(ys[n])}`);
  return {
    line: (xs, ys, kind) => svg("polyline", { points: path(xs, ys).join(" "), class: kind }),
    x,
    y,
    band: (xs, lower, upper, kind = "band") =>
      svg("polygon", { points: [...path(xs, lower), ...path(xs, upper).reverse()].join(" "), class: kind }),
    segment: (x1, y1, x2, y2, kind) =>
      svg("line", { x1: x(x1), y1: y(y1), x2: x(x2), y2: y(y2), class: kind }),
    dot: (cx, cy, r, kind, title) =>
      svg("circle", { cx: x(cx), cy: y(cy), r, class: kind }, title && svg("title", {}, title)),
    box: (x1, x2, y1, y2, kind) =>
      svg("rect", {
        x: x(x1),
        y: y(y2),
        width: Math.max(0, x(x2) - x(x1)),
        height: y(y1) - y(y2),
        class: kind,
      }),
  };
}

/** The value at a pixel, which undoes `scale`. */
function valueAt({ range: [lower, upper], log }, from, to, pixel) {
  const share = Math.min(1, Math.max(0, (pixel - from) / (to - from)));
  return log ? lower * (upper / lower) ** share : lower + share * (upper - lower);
}

function drawing({ x: across, y: up, draw, pick, label, height = 300 }, width) {
  const yTicks = ticks(up, height < 200 ? 5 : 7);
  const left = widest(yTicks) + (up.title ? 30 : 8);
  const right = width - 10;
  const top = 8;
  const bottom = height - 42;
  function onclick({ clientX, clientY, currentTarget }) {
    const corner = currentTarget.getBoundingClientRect();
    pick(valueAt(across, left, right, clientX - corner.x), valueAt(up, bottom, top, clientY - corner.y));
  }
  const fitting = () =>
    Math.max(3, Math.min(10, Math.floor((right - left) / (widest(ticks(across, 5)) + 16))));
  const {
    marks: xTicks,
    rise = 0,
    upright,
  } = across.names ? namedTicks(across.names, right - left) : { marks: ticks(across, fitting()) };
  const x = scale(across, left, right);
  const y = scale(up, bottom, top);
  const text = (place, content, more = {}) =>
    svg("text", { x: place[0], y: place[1], "text-anchor": "middle", ...more }, content);
  return svg(
    "svg",
    {
      width,
      height: height + rise,
      viewBox: `0 0 ${width} ${height + rise}`,
      role: "img",
      "aria-label": label,
      ...(pick && { onclick, class: "picks" }),
    },
    yTicks.map(([value, shown]) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: "rule" }),
      text([left - 7, y(value) + 4], shown, { "text-anchor": "end" }),
    ]),
    xTicks.map(([value, shown, drop = 0]) => [
      svg("line", { x1: x(value), x2: x(value), y1: bottom, y2: bottom + 4, class: "axis" }),
      upright
        ? text([-bottom - 8, x(value) + 4], shown, { "text-anchor": "end", transform: "rotate(-90)" })
        : text([Math.min(x(value), width - (shown.length * LETTER) / 2), bottom + 18 + drop], shown),
    ]),
    // A nested drawing clips the marks to the axes.
    svg(
      "svg",
      {
        x: left,
        y: 0,
        width: width - left,
        height: bottom + 5,
        viewBox: `${left} 0 ${width - left} ${bottom + 5}`,
      },
      draw(pen(x, y)),
    ),
    svg("path", { d: `M${left},${top}V${bottom}H${right}`, class: "axis" }),
    text([(left + right) / 2, height + rise - 6], shortened(across.title, right - left + 20), {
      class: "title",
    }),
    up.title &&
      text([-(top + bottom) / 2, 13], shortened(up.title, bottom - top), {
        class: "title",
        transform: "rotate(-90)",
      }),
  );
}

class Chart extends HTMLElement {
  #width = 0;
  #observer = new ResizeObserver(() => this.#redraw());

  connectedCallback() {
    this.#redraw();
    this.#observer.observe(this);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  #redraw() {
    if (this.clientWidth === this.#width || this.clientWidth < 120) return;
    this.#width = this.clientWidth;
    fill(this, drawing(this.figure, this.#width));
  }
}
customElements.define("xy-chart", Chart);

/**
 * `figure` has a `label`, axes `x` and `y` ({title, range, log, whole, names}), and `draw`, for the marks.
 * `pick`, if there is one, is given the coordinates of each click.
 */
export const chart = (figure) => Object.assign(html("xy-chart", { class: "chart" }), { figure });

/** Entries are [CSS class, text]. */
export const legend = (...entries) =>
  html(
    "ul",
    { class: "legend" },
    entries.filter(Boolean).map(([kind, text]) => html("li", {}, html("i", { class: kind }), text)),
  );
