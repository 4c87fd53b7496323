// Which inputs the output's variance comes from.

import { legend } from "./chart.js";
import { byId, fill, html, note, notices, show } from "./dom.js";
import { isPoor } from "./format.js";

const FIRST_SHOWN = 12;
const LEAST_PAIR = 0.005;

const share = (value) => (value > 0 && value < 0.0005 ? "<0.1%" : `${(100 * value).toFixed(1)}%`);

function bar(value, most, kind) {
  const node = html("i", { class: kind });
  node.style.width = `${(100 * value) / most}%`;
  return node;
}

function bars(inputs) {
  const most = Math.max(
    0.1,
    Math.ceil(10 * Math.max(...inputs.flatMap(({ first, total }) => [first, total]))) / 10,
  );
  const row = ({ name, first, total }) =>
    html(
      "tr",
      {},
      html("td", {}, html("span", { class: "clamped", title: name }, name)),
      html("td", {}, html("div", { class: "track" }, bar(total, most), bar(first, most, "solid"))),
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

export function showSobol(view) {
  const { output, surrogate } = view;
  return show(byId("sobol"), async () => {
    const { first, total, pairs, warnings, sampled } = await view.data("sensitivity", {
      output: output.index,
    });
    if (first[0] === null)
      return note("The model's prediction of this output does not vary, so it has no indices.");
    const inputs = surrogate.inputs.map(({ name }, n) => ({ name, first: first[n], total: total[n] }));
    const strong = pairs
      .filter((pair) => pair[2] >= LEAST_PAIR)
      .map(([a, b, value]) => `${a} × ${b} ${share(value)}`);
    const relevant = view
      .unshown(warnings)
      .filter(({ code }) => code !== "poor_fit" || isPoor(output.accuracy));
    return [
      bars(inputs.sort((a, b) => b.total - a.total)),
      legend(["solid", "Alone (first order)"], ["band", "With interactions (total)"]),
      note(
        `Shares of the variance of ${output.name} in the model, under independent inputs`,
        sampled ? ", estimated from quasi-random points. " : ". ",
        strong.length > 0 && `Strongest pairs: ${strong.join(", ")}.`,
      ),
      notices(relevant),
    ];
  });
}
