// One output over two inputs, with the region in which the bounds keep within all the limits.

import { axisOver, chart, extent, legend, linearTicks } from "../chart.js";
import { byId, fill, html, note, option, svg } from "../dom.js";
import { labelledEdge, levelSet } from "../level-sets.js";
import { limited, limitOf, room, verdict } from "./limits.js";
import { clicked, moveTo, valueOf } from "./point.js";
import { byInfluence, readout } from "./profiler.js";
import { valueIn } from "./study.js";
import { cautions, redrawing, spread, sweep } from "./sweep.js";

const least = (fields) => fields.reduce((a, b) => a.map((value, n) => Math.min(value, b[n])));

/** For each quantity with a limit, the room that it leaves at each node. Its scale makes the outputs comparable. */
function rooms(study, reply, outputs, parts) {
  return limited(study).map((quantity) => {
    const limit = limitOf(study, quantity);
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
  const outputs = [...new Set([output, ...limited(study).flatMap((quantity) => quantity.outputs)])];
  const point = [across, up].map((input) => valueOf(study, input));
  const moves = xs.flatMap((x) =>
    ys.map((y) => [
      [across, x],
      [up, y],
    ]),
  );
  const reply = await sweep(study, moves, outputs);
  const sure = rooms(study, reply, outputs, ["prediction", "lower", "upper"]);
  const likely = rooms(study, reply, outputs, ["prediction"]);
  const outside = moves.map(() => -1);
  for (const row of reply.extrapolated) outside[row] = 1;
  const [heights, all] = [reply.prediction[0], (own) => least(own.map(({ field }) => field))];
  function marks(pen) {
    const where = (field) => levelSet(xs.map(pen.x), ys.map(pen.y), field);
    const area = (field, kind) => svg("path", { d: where(field).area, class: kind });
    return [
      sure.length > 0 && [area(all(likely), "likely"), area(all(sure), "meets")],
      area(outside, "outside opaque"),
      linearTicks(extent(heights, 0), 9).map(([height, text]) =>
        labelledEdge(where(heights.map((own) => own - height)), text, "isoline", 0.5),
      ),
      sure.map(({ name, field }, n) => labelledEdge(where(field), name, "limit", n % 2 ? 0.75 : 0.25)),
      pen.dot(...point, 6, "here"),
    ];
  }
  const here = (own) => valueIn(reply.here, 0, own);
  const judged = limited(study).flatMap((own) =>
    own.outputs.map((each) => [limitOf(study, own), here(each)]),
  );
  const nowhere = sure.length > 0 && !all(sure).some((value, n) => value >= 0 && outside[n] < 0);
  return [
    cautions(study, reply),
    readout(study, output, here(output)),
    judged.length > 0 &&
      html("p", {}, "The point, against all the limits: ", verdict(judged, !reply.here.extrapolated.length)),
    chart({
      label: `Contour of ${output.name} over ${across.name} and ${up.name}`,
      height: 460,
      x: axisOver(
        [...xs, point[0]].sort((a, b) => a - b),
        across.title,
        across.log,
      ),
      y: axisOver(
        [...ys, point[1]].sort((a, b) => a - b),
        up.title,
        up.log,
      ),
      pick: (x, y) => moveTo(study, { [across.name]: clicked(across, x), [up.name]: clicked(up, y) }),
      draw: marks,
    }),
    legend(
      ["isoline", `Equal ${output.title}`],
      ["here", "The point"],
      sure.length > 0 && ["meets", `The ${study.level} bounds meet every limit`],
      sure.length > 0 && ["likely", "Only the prediction does"],
      sure.length > 0 && ["limit", "Where the bounds reach a limit"],
      reply.extrapolated.length > 0 && ["outside", "Outside the runs: no guarantee"],
    ),
    note(
      sure.length === 0 && "Type a limit above to see the region that meets it. ",
      nowhere && html("strong", {}, "Nothing in this plot meets every limit. "),
      "The other inputs are held at the point. Click the plot to move the point. ",
      `The edges are interpolated on a grid of ${xs.length} by ${ys.length}, so read a close call at the point itself.`,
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
