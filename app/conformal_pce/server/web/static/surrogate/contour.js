// One output over two inputs, with the region in which the bounds keep within all the limits.

import { axisOver, chart, extent, legend, linearTicks } from "../chart.js";
import { byId, fill, html, note, option, svg } from "../dom.js";
import { labelledEdge, levelSet } from "../level-sets.js";
import { doubtIn } from "./doubts.js";
import { limited, limitOf, room } from "./limits.js";
import { clicked, moveTo, valueOf } from "./point.js";
import { byInfluence } from "./profiler.js";
import { cautions, greyLegend, readout, redrawing, spread, sweep } from "./sweep.js";

const least = (fields) => fields.reduce((a, b) => a.map((value, n) => Math.min(value, b[n])));

/**
 * For each quantity with a limit, the room that it leaves at each node. Its scale makes the outputs
 * comparable.
 */
function rooms(limits, reply, outputs, parts) {
  return limits.map(([quantity, limit]) => {
    const fields = quantity.outputs.map((output) => {
      const q = outputs.indexOf(output);
      const [lower, upper] = extent(reply.prediction[q]);
      const at = (n) => Object.fromEntries(parts.map((part) => [part, reply[part][q][n]]));
      return reply.prediction[q].map((_, n) => room(limit, at(n)) / (upper - lower));
    });
    return { name: quantity.name, field: least(fields) };
  });
}

async function draw(study, across, up, output) {
  if (across === up) throw new Error("Choose two different inputs.");
  const [xs, ys] = [across, up].map((input) => spread(input, study.outputs.length > 30 ? 17 : 33));
  const limits = limited(study).map((quantity) => [quantity, limitOf(study, quantity)]);
  const outputs = [...new Set([output, ...limits.flatMap(([quantity]) => quantity.outputs)])];
  const point = [across, up].map((input) => valueOf(study, input));
  const moves = xs.flatMap((x) =>
    ys.map((y) => [
      [across, x],
      [up, y],
    ]),
  );
  const reply = await sweep(study, moves, outputs);
  const sure = rooms(limits, reply, outputs, ["prediction", "lower", "upper"]);
  const likely = rooms(limits, reply, outputs, ["prediction"]);
  const doubt = doubtIn(reply.warnings, outputs);
  const outside = moves.map((_, row) => (doubt(row) ? 1 : -1));
  const stepped = across.stepped || up.stepped;
  const margin = stepped ? 0.04 : 0.02;
  const heights = reply.prediction[0];
  const all = (roomByLimit) => least(roomByLimit.map(({ field }) => field));
  function marks(pen) {
    const where = (field) => levelSet(xs.map(pen.x), ys.map(pen.y), field);
    // No run tests what lies between the values of a stepped input, so only those values are coloured.
    const radius = Math.min(9, (pen.x(xs.at(-1)) - pen.x(xs[0])) / xs.length / 2, 200 / ys.length);
    const nodes = (field, kind) =>
      moves.map(([[, x], [, y]], row) => field[row] >= 0 && pen.dot(x, y, radius, kind));
    const area = (field, kind) =>
      stepped ? nodes(field, kind) : svg("path", { d: where(field).area, class: kind });
    return [
      stepped &&
        nodes(
          moves.map(() => 0),
          "node",
        ),
      sure.length > 0 && [area(all(likely), "likely"), area(all(sure), "meets")],
      area(outside, "outside opaque"),
      linearTicks(extent(heights, 0), 9).map(([height, text]) =>
        labelledEdge(where(heights.map((value) => value - height)), text, "isoline", 0.5),
      ),
      !stepped &&
        sure.map(({ name, field }, n) => labelledEdge(where(field), name, "limit", n % 2 ? 0.75 : 0.25)),
      pen.dot(...point, 6, "here"),
    ];
  }
  const nowhere = sure.length > 0 && !all(sure).some((value, n) => value >= 0 && outside[n] < 0);
  return [
    readout(reply, output),
    cautions(study, reply, limited(study)),
    chart({
      label: `Contour of ${output.name} over ${across.name} and ${up.name}`,
      height: 420,
      x: axisOver(
        [...xs, point[0]].sort((a, b) => a - b),
        across.title,
        across.log,
        margin,
      ),
      y: axisOver(
        [...ys, point[1]].sort((a, b) => a - b),
        up.title,
        up.log,
        margin,
      ),
      pick: (x, y) => moveTo(study, { [across.name]: clicked(across, x), [up.name]: clicked(up, y) }),
      draw: marks,
    }),
    legend(
      ["isoline", `Equal ${output.title}`],
      ["here", "The point"],
      sure.length > 0 && ["meets", `The ${reply.aim} bounds meet every limit`],
      sure.length > 0 && ["likely", "Only the prediction does"],
      sure.length > 0 && !stepped && ["limit", "Where the bounds reach a limit"],
      greyLegend(reply, outputs),
    ),
    note(
      sure.length === 0 && "Type a limit above to see the region that meets it. ",
      nowhere && html("strong", {}, "Nothing in this plot meets every limit. "),
      "The other inputs are held at the point. Click the plot to move the point. ",
      stepped
        ? "The runs keep to certain values here, so only the circles are judged. " +
            "The lines between them are interpolated."
        : `The edges are interpolated on a grid of ${xs.length} by ${ys.length}, ` +
            `so read a close call at the point itself.`,
    ),
  ];
}

export async function startContour(study) {
  const inputs = (await byInfluence(study)).filter(({ levels }) => !levels);
  if (inputs.length < 2) {
    byId("contour-axes").hidden = true;
    return () => fill(byId("plane"), note("A contour needs two numeric inputs that vary in the runs."));
  }
  const chooser = (id, choices, first) => {
    const select = fill(
      byId(id),
      choices.map(({ name }) => option(name)),
    );
    study.bind(select, id.replace("-", "."), choices[first].name);
    return () => choices[select.selectedIndex];
  };
  const chosen = [
    chooser("contour-x", inputs, 0),
    chooser("contour-y", inputs, 1),
    chooser("contour-of", study.outputs, 0),
  ];
  return redrawing(byId("plane"), () => draw(study, ...chosen.map((choice) => choice())));
}
