// A surrogate's page. It shows the view that the address names, and tells it when a choice changes.

import { button, byId, failure, fill, html, option } from "../dom.js";
import * as format from "../format.js";
import { startBatch } from "./batch.js";
import { startContour } from "./contour.js";
import { offerLimits } from "./limits.js";
import { startMeasurement } from "./measurement.js";
import { startNextRuns } from "./next-runs.js";
import { offerGoal, startOptimum } from "./optimum.js";
import { offerSliders } from "./point.js";
import { startProfiler } from "./profiler.js";
import { significancesFor, Study } from "./study.js";
import { showName, startSummary } from "./summary.js";
import { offerScatter, startTolerances } from "./tolerances.js";
import { exportButton, startUsage } from "./usage.js";
import { startValidation } from "./validation.js";
import { startVersions } from "./versions.js";

/** Each is called when its view is first opened, and returns what to call when a choice changes. */
const VIEWS = {
  summary: startSummary,
  validate: startValidation,
  profiler: startProfiler,
  contour: startContour,
  predict: startBatch,
  optimise: startOptimum,
  tolerances: startTolerances,
  measurement: startMeasurement,
  "next-runs": startNextRuns,
  versions: startVersions,
  export: startUsage,
};

const complain = (error) => fill(byId("page-error"), failure(error));

function offerSignificances(study) {
  const offered = significancesFor(Math.max(...study.outputs.map((output) => output.runs.units)));
  fill(
    byId("significance"),
    offered.map((significance) => option(significance, format.aim(significance))),
  );
  study.bind(byId("significance"), "significance", Math.max(0.05, offered.at(-1)));
}

/**
 * A link may come from a version with other names or units. A choice that was dropped in silence could
 * mislead.
 */
function warnOfStrays(study) {
  const { strays } = study;
  const listed = strays.map(([key, text]) => `${key} = ${text}`).join("; ");
  const forget = button("Forget them", () => study.write(...strays.map(([key]) => [key, ""])), "link");
  const message = `Some choices in the address do not fit this version, and are not used: ${listed}. `;
  fill(byId("page-error"), strays.length > 0 && html("p", { class: "reminder" }, message, forget));
}

async function start() {
  const study = await Study.open(byId("surrogate").dataset.id);
  showName(study.surrogate);
  offerSignificances(study);
  offerSliders(study);
  offerLimits(study);
  byId("bounds-choice").after(exportButton(study, "Save a report", "html", "_report.html"));
  // The next runs can serve either question, so both forms are there from the start.
  const questions = { goal: offerGoal(study), scatter: offerScatter(study) };
  const started = {};
  let current = "summary";
  async function refresh() {
    const name = current;
    const section = byId(`${current}-view`);
    section.setAttribute("aria-busy", "true");
    try {
      const redraw = await (started[name] ??= VIEWS[name](study, questions));
      redraw();
      warnOfStrays(study);
    } catch (error) {
      delete started[name];
      complain(error);
    }
    section.setAttribute("aria-busy", "false");
  }
  function open() {
    const name = location.hash.slice(1) || "summary";
    if (Object.hasOwn(VIEWS, name)) current = name;
    for (const link of byId("views").querySelectorAll("a")) {
      const chosen = link.hash === `#${current}`;
      link.ariaCurrent = chosen ? "page" : null;
      byId(`${link.hash.slice(1)}-view`).hidden = !chosen;
    }
    // There is one panel for the point and one for the limits.
    // Each moves to the view that has a place for it.
    for (const place of byId(`${current}-view`).querySelectorAll("[data-holds]"))
      place.append(byId(place.dataset.holds));
    study.saveAddress();
  }
  byId("surrogate").hidden = false;
  open();
  study.watch(refresh);
  // Going back may change the query too, and then there is no hashchange.
  addEventListener("popstate", () => {
    open();
    scrollTo(0, 0);
    refresh();
  });
}

start().catch(complain);
