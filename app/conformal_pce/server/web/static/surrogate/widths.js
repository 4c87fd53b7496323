// What more coverage costs in width.

import { chart, legend } from "../chart.js";
import { byId, note, show } from "../dom.js";
import * as format from "../format.js";

export function showWidths(study, output, chosen) {
  const aim = format.aim(chosen);
  const runs = output.runs;
  return show(byId("widths"), async () => {
    const { significance, points, low, median, high } = await study.data("widths", { output: output.index });
    const here = median[significance.indexOf(chosen)];
    const text = (width) => format.withUnit(format.number(width, 3), output.unit);
    return [
      chart({
        label: `Width of the bounds on ${output.name} against significance`,
        height: 320,
        x: {
          title: "Significance (share of misses)",
          range: [significance[0] / 1.15, 1.15 * significance.at(-1)],
          log: true,
        },
        y: {
          title: format.labelled("Upper less lower", output.unit),
          range: [0, 1.08 * Math.max(...high) || 1],
        },
        draw: (pen) => [
          pen.band(significance, low, high),
          pen.line(significance, median, "curve"),
          significance.map((value, n) =>
            pen.dot(value, median[n], 3, "dot", `${format.aim(value)}: ${text(median[n])}`),
          ),
          pen.dot(chosen, here, 6, "here"),
        ],
      }),
      legend(
        ["curve", "Median"],
        ["band", "10th to 90th percentile"],
        ["here", `${aim} bounds: ${text(here)}`],
      ),
      note(
        `The bounds that a prediction gets, at ${format.count(points)} points `,
        "within the region of the runs. ",
        `${format.runs(runs)} support a significance down to 1 / ${format.count(runs.units + 1)}.`,
      ),
    ];
  });
}
