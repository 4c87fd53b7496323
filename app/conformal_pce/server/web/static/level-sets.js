// Regions and lines of a field that is known on a grid, and is taken as linear on each half of a cell.

import { svg } from "./dom.js";

/**
 * Returns the SVG path data of the `area` where `field` is 0 or more and of its `edge`, and the `points` on
 * that.
 * `field` runs through `ys` for each of `xs`, which are pixels.
 */
export function levelSet(xs, ys, field) {
  const node = (i, j) => [xs[i], ys[j], field[i * ys.length + j]];
  const areas = [];
  const edges = [];
  function clip(corners) {
    const kept = [];
    const crossings = [];
    corners.forEach((from, n) => {
      const to = corners[(n + 1) % 3];
      const startsInside = from[2] >= 0;
      const endsInside = to[2] >= 0;
      if (startsInside) kept.push(from.slice(0, 2));
      if (startsInside === endsInside) return;
      const share = from[2] / (from[2] - to[2]);
      const crossing = [0, 1].map((k) => Math.round(10 * (from[k] + share * (to[k] - from[k]))) / 10);
      kept.push(crossing);
      crossings.push(crossing);
    });
    if (kept.length) areas.push(`M${kept.join("L")}Z`);
    if (crossings.length) edges.push(crossings);
  }
  for (let i = 1; i < xs.length; i++) {
    for (let j = 1; j < ys.length; j++) {
      clip([node(i - 1, j - 1), node(i, j - 1), node(i, j)]);
      clip([node(i - 1, j - 1), node(i, j), node(i - 1, j)]);
    }
  }
  return {
    area: areas.join(""),
    edge: edges.map((ends) => `M${ends.join("L")}`).join(""),
    points: edges.flat(),
  };
}

/** A level set's edge, with its text at the given `share` of the way along it. */
export function labelledEdge({ edge, points }, text, kind, share) {
  const [x, y] = points[Math.floor(share * points.length)] ?? [];
  return (
    points.length > 0 && [
      svg("path", { d: edge, class: kind }),
      svg("text", { x, y: Math.max(y + 4, 20), "text-anchor": "middle", class: `on-line ${kind}` }, text),
    ]
  );
}
