// A control for each input, the prediction at that point, and the response to the input last touched.

import { post } from "./api.js";
import { control } from "./controls.js";
import { curvePoints, responseCurve } from "./curve.js";
import { byId, failure, fill, html, notices, oneAtATime, tag } from "./dom.js";
import * as format from "./format.js";

const MOST_WITHOUT_A_FILTER = 12;

/** One output's columns of a reply, which is flat if the surrogate has no other. */
function columnsOf(reply, index) {
  const column = (rows) => rows.map((row) => (Array.isArray(row) ? row[index] : row));
  const [prediction, lower, upper] = [reply.prediction, reply.lower, reply.upper].map(column);
  return { prediction, lower, upper, extrapolated: reply.extrapolated };
}

function readout({ prediction: [centre], lower: [lower], upper: [upper] }, { name, unit, accuracy }, level) {
  // An exact fit has bounds as narrow as rounding, whose digits would be noise beside the output's spread.
  const spread = accuracy.relative_error ? accuracy.rmse / Math.sqrt(accuracy.relative_error) : 0;
  const span = Math.max(upper - lower, 1e-4 * spread);
  // Rounded outwards, so that the bounds shown are never narrower than the true ones.
  const [below, above] = [format.resolved(lower, span, Math.floor), format.resolved(upper, span, Math.ceil)];
  const figure = (term, ...value) =>
    html(
      "dl",
      {},
      html("dt", {}, term),
      html("dd", {}, value, unit && html("span", { class: "quiet small" }, ` ${unit}`)),
    );
  return [
    figure(name, html("span", { id: "prediction" }, format.resolved(centre, span))),
    figure(
      `${level} bounds`,
      html("span", { id: "lower" }, below),
      " to ",
      html("span", { id: "upper" }, above),
    ),
  ];
}

/** Remembers the last reply, since moving a slider does not change its own curve. */
function predictor(view) {
  let last = {};
  return async (x, significance) => {
    const key = JSON.stringify([x, significance]);
    if (key !== last.key) last = { key, reply: await post(`${view.path}/predict`, { x, significance }) };
    return last.reply;
  };
}

class WhatIf {
  #controls = [];
  #active = 0;
  refresh = oneAtATime(() => this.#update());

  constructor(view, answered) {
    Object.assign(this, { view, answered, atPoint: predictor(view), alongCurve: predictor(view) });
  }

  async #build() {
    const { inputs } = this.view.surrogate;
    this.sliders = await this.view.data("sliders");
    this.#active = Math.max(
      0,
      this.sliders.findIndex(({ stops }) => stops.length > 1),
    );
    const touch = (index) => {
      this.#active = index;
      this.refresh();
    };
    this.#controls = inputs.map((input, n) => control(input, this.sliders[n], n, () => touch(n)));
    fill(
      byId("sliders"),
      this.#controls.map(({ node }) => node),
    );
    const digits = Math.max(
      5,
      ...this.sliders.flatMap(({ stops }) => stops.map((stop) => format.number(stop, 17).length)),
    );
    byId("sliders").style.setProperty("--digits", digits);
    byId("input-filter").hidden = inputs.length <= MOST_WITHOUT_A_FILTER;
    byId("input-filter").addEventListener("input", ({ target }) => {
      for (const { name, node } of this.#controls)
        node.hidden = !name.toLowerCase().includes(target.value.trim().toLowerCase());
    });
    byId("reset").addEventListener("click", () => {
      this.#controls.forEach((each, n) => each.set(this.sliders[n].start));
      this.refresh();
    });
  }

  async #update() {
    byId("readout").setAttribute("aria-busy", "true");
    try {
      if (!this.#controls.length) await this.#build();
      await this.#predict();
    } catch (error) {
      // A number from another point must not stay beside the inputs now shown.
      for (const id of ["readout", "curve", "profile"]) fill(byId(id));
      fill(byId("point-notes"), failure(error));
    }
    byId("readout").setAttribute("aria-busy", "false");
  }

  async #predict() {
    const { output, significance, level, surrogate } = this.view;
    const [active, point] = [this.#active, this.#controls.map(({ value }) => value)];
    this.#controls.forEach(({ node }, n) => node.classList.toggle("active", n === active));
    const unread = this.#controls.find(({ value }) => Number.isNaN(value));
    if (unread) throw new Error(`${unread.name} needs a number, such as 1.5 or 2e-3.`);
    const slider = this.sliders[active];
    const xs = curvePoints(slider, point[active], surrogate.outputs.length);
    const named = (values) => values.map((value, n) => this.sliders[n].levels?.[value] ?? value);
    const [answer, along] = await Promise.all([
      this.atPoint([named(point)], significance),
      this.alongCurve(
        xs.map((x) => named(point.map((value, n) => (n === active ? x : value)))),
        significance,
      ),
    ]);
    const here = columnsOf(answer, output.index);
    const aboutThisPoint = ({ code, message }) => ({
      code,
      message: message.replace("In row 0,", "Here,").replace("in row 0", "here"),
    });
    fill(byId("readout"), readout(here, output, level));
    const unproven = answer.guaranteed_coverage === null && html("p", {}, tag("No guarantee here", "warn"));
    fill(byId("point-notes"), unproven, notices(this.view.unshown(answer.warnings).map(aboutThisPoint)));
    const curve = { xs, ...columnsOf(along, output.index) };
    fill(
      byId("curve"),
      responseCurve(curve, { x: point[active], ...here }, slider, surrogate.inputs[active], output, level),
    );
    this.answered(named(point), answer);
  }
}

/** Returns what to call when the view changes. `answered` is given each point and the server's reply. */
export const startWhatIf = (view, answered) => new WhatIf(view, answered).refresh;
