// Which inputs the output's variance comes from.

import { legend } from "../chart.js";
import { byId, fill, html, note, notices, show } from "../dom.js";
import { isPoor } from "../format.js";
import { along } from "./curve.js";

const FIRST_SHOWN = 12;
const LEAST_PAIR = 0.005;

const share = (value) => (value > 0 && value < 0.0005 ? "<0.1%" : `${(100 * value).toFixed(1)}%`);

function bar([from, to], most, kind) {
  const node = html("i", { class: kind });
  node.style.left = `${(100 * from) / most}%`;
  node.style.width = `${(100 * (to - from)) / most}%`;
  return node;
}

function bars(inputs) {
  const most = Math.max(
    0.1,
    Math.ceil(10 * Math.max(...inputs.flatMap(({ first, total, range }) => [first, total, ...range]))) / 10,
  );
  const row = ({ name, first, total, range }) =>
    html(
      "tr",
      {},
      html("td", {}, html("span", { class: "clamped", title: name }, name)),
      html(
        "td",
        { title: `The simulator's own total lies from ${range.map(share).join(" to ")}` },
        html(
          "div",
          { class: "track" },
          bar([0, total], most),
          bar([0, first], most, "solid"),
          bar(range, most, "reach"),
        ),
      ),
      [first, total].map((value) => html("td", { class: "number" }, share(value))),
    );
  const scale = html(
    "div",
    { class: "scale" },
    html("span", {}, "0"),
    html("span", {}, `${Math.round(100 * most)}%`),
  );
  const head = html(
    "tr",
    {},
    html("th", {}, "Input"),
    html("th", {}, scale),
    ["Alone", "Total"].map((text) => html("th", { class: "number" }, text)),
  );
  const body = html("tbody", {}, inputs.slice(0, FIRST_SHOWN).map(row));
  const content = html("div", {}, html("table", { class: "sobol" }, html("thead", {}, head), body));
  function onclick({ target }) {
    fill(body, inputs.map(row));
    Object.assign(content, { className: "scrolls", tabIndex: 0 }).focus();
    target.remove();
  }
  const more = html(
    "button",
    { type: "button", class: "link small", onclick },
    `Show all ${inputs.length} inputs`,
  );
  return [content, inputs.length > FIRST_SHOWN && more];
}

export function showSobol(study, output) {
  return show(byId("sobol"), async () => {
    const {
      first,
      total,
      total_range: ranges,
      pairs,
      warnings,
      sampled,
    } = await study.data("sensitivity", {
      output: output.index,
    });
    if (first[0] === null)
      return note("The model's prediction of this output does not vary, so it has no indices.");
    const inputs = study.inputs.map(({ name }, n) => ({
      name,
      first: first[n],
      total: total[n],
      range: ranges[n],
    }));
    const strong = pairs
      .filter((pair) => pair[2] >= LEAST_PAIR)
      .map(([a, b, value]) => `${a} × ${b} ${share(value)}`);
    const relevant = warnings
      .filter((warning) => !study.shows(warning))
      .filter(({ code }) => code !== "poor_fit" || isPoor(output.accuracy));
    return [
      bars(inputs.sort((a, b) => b.total - a.total)),
      legend(
        ["solid", "Alone (first order)"],
        ["band", "With interactions (total)"],
        ["reach", "Total, allowing for the model's error"],
      ),
      note(
        `Shares of the variance of ${output.name} in the model, under independent inputs`,
        sampled ? ", estimated from quasi-random points. " : ". ",
        strong.length > 0 && `Strongest pairs: ${strong.join(", ")}.`,
      ),
      notices(relevant),
    ];
  });
}

/**
 * The first-order indices along a curve, stacked. What is left above them is the other inputs and
 * interactions.
 */
export async function sobolAlong(study, curve) {
  const { inputs, first } = await study.data("sensitivity-along", { curve: curve.index });
  const tops = [curve.coordinates.map(() => 0)];
  for (const shares of first) tops.push(tops.at(-1).map((below, n) => below + 100 * shares[n]));
  return [
    along(curve, {
      label: `Sobol indices along ${curve.name}`,
      y: { title: "Share of the variance [%]", range: [0, 100] },
      draw: (pen) => inputs.map((_, n) => pen.band(curve.coordinates, tops[n], tops[n + 1], `series-${n}`)),
    }),
    legend(...inputs.map((name, n) => [`series-${n}`, name])),
    note("Each input's share alone (first order). The blank above is interactions and any further inputs."),
  ];
}
