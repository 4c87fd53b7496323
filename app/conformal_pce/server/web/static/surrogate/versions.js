// The versions of this name, their aliases, and this one beside another.

import { get, post, root, send, upload } from "../api.js";
import { button, byId, failure, fill, html, note, notices, show, table, tag } from "../dom.js";
import { acceptFiles } from "../files.js";
import * as format from "../format.js";
import { boundedCell } from "./answers.js";
import { pointOf } from "./point.js";
import { valueIn, worstFirst } from "./study.js";
import { showName } from "./summary.js";
import { verdictTag } from "./validation.js";

const label = ({ name, version, id }) => (name ? `v${version}` : id.slice(0, 8));
const outputsOf = ({ outputs, output_units: units, accuracy }) =>
  outputs.map((name, index) => ({ name, index, unit: units[index], accuracy: accuracy[name] }));

async function versionsOf({ id, name, parent_id: parent }) {
  if (name) return (await get("/surrogates", { name, limit: 1000 })).items.filter((own) => own.outputs);
  const found = [get(`/surrogates/${id}`), parent && get(`/surrogates/${parent}`).catch(() => null)];
  return (await Promise.all(found)).filter(Boolean);
}

function listing(study, versions, change) {
  const rows = versions.map((own) => {
    const [worst] = worstFirst(outputsOf(own));
    const href = `${root}/ui/surrogates/${own.id}${study.query}#versions`;
    const alias = (name) => {
      const remove = button("×", () => change("DELETE", own, name), "link needs-full");
      remove.setAttribute("aria-label", `Remove the alias ${name}`);
      return [tag([`@${name} `, remove]), " "];
    };
    return [
      own.id === study.surrogate.id
        ? html("strong", {}, `${label(own)} (this one)`)
        : html("a", { href }, label(own)),
      own.aliases.map(alias),
      own.warnings.map(({ code }) => [tag(code.replaceAll("_", " "), "warn"), " "]),
      format.solver(own),
      format.count(own.rows),
      format.q2(worst.accuracy.q2),
      format.when(own.created_at),
    ];
  });
  return table(
    "Versions",
    ["Version", "Aliases", "Warnings", "Solver", "Runs", "Worst Q²", "Trained"],
    rows,
    4,
  );
}

/** A row for each output and version. `cells` is given the version's own output, its reply and its place. */
function sideBySide(study, title, pair, headings, cells) {
  const rows = worstFirst(study.outputs).flatMap(({ name }) =>
    pair.map((version, n) => {
      const output = outputsOf(version).find((own) => own.name === name);
      return [
        output ? format.labelled(name, output.unit) : name,
        label(version),
        ...(output ? cells(output, n) : ["not predicted"]),
      ];
    }),
  );
  return table(title, ["Output", "Version", ...headings], rows, 2);
}

async function compare(study, pair) {
  // The unit goes along, so that a version which was trained in another one refuses the point.
  const point = Object.fromEntries(pointOf(study).map((value, n) => [study.inputs[n].title, value]));
  const asked = { x: [point], significance: study.significance };
  const replies = await Promise.all(
    pair.map(({ id }) => post(`/surrogates/${id}/predict`, asked).catch((error) => error)),
  );
  const atPoint = (output, reply) =>
    reply instanceof Error
      ? "no answer"
      : [
          reply.extrapolated.length > 0 && tag("outside the runs", "warn"),
          " ",
          boundedCell(valueIn(reply, 0, output), output),
        ];
  return [
    sideBySide(
      study,
      "Comparison",
      pair,
      ["Q²", "RMSE", `At the point, with ${study.level} bounds`],
      (output, n) => [
        format.q2(output.accuracy.q2),
        format.number(output.accuracy.rmse, 3),
        atPoint(output, replies[n]),
      ],
    ),
    replies.map(
      (reply, n) => reply instanceof Error && failure({ message: `${label(pair[n])}: ${reply.message}` }),
    ),
    note(
      "Each version's Q² and RMSE come from its own runs. For a fair test, try both on the same new runs.",
    ),
  ];
}

async function compareOn(study, pair, file) {
  const judge = ({ id }) =>
    upload(`/surrogates/${id}/validate`, { data: file }, { significance: study.significance });
  const replies = await Promise.all(pair.map(judge));
  const cells = ({ name }, n) => {
    const { verdict, coverage, mean_width: width, rmse } = replies[n].outputs[name];
    return [
      verdictTag(verdict),
      replies[n].rows,
      format.percent(coverage),
      format.number(width, 3),
      format.number(rmse, 3),
    ];
  };
  const shared = (warning) =>
    replies.every((reply) => reply.warnings.some(({ message }) => message === warning.message));
  const own = (reply, n) =>
    reply.warnings
      .filter((warning) => !shared(warning))
      .map(({ code, message }) => ({ code, message: `${label(pair[n])}: ${message}` }));
  return [
    html("h3", {}, `On ${file.name}`),
    sideBySide(
      study,
      "Comparison on new runs",
      pair,
      ["Verdict", "Runs", "Coverage", "Mean width", "RMSE"],
      cells,
    ),
    notices([...replies[0].warnings.filter(shared), ...replies.flatMap(own)]),
  ];
}

export async function startVersions(study) {
  const { surrogate } = study;
  let [versions, file] = [await versionsOf(surrogate), null];
  const others = versions.filter(({ id }) => id !== surrogate.id);
  async function change(method, { id }, alias) {
    try {
      await send(`/surrogates/${id}/aliases/${encodeURIComponent(alias)}`, { method });
      versions = await versionsOf(surrogate);
      showName(versions.find((own) => own.id === surrogate.id));
      fill(
        byId("alias-result"),
        method === "PUT" && note(`${surrogate.name}@${alias} now means ${label(surrogate)}.`),
      );
      fill(byId("version-list"), listing(study, versions, change));
    } catch (error) {
      fill(byId("alias-result"), failure(error));
    }
  }
  function refresh() {
    fill(byId("version-list"), listing(study, versions, change));
    if (!others.length) return;
    const pair = [surrogate, others[byId("other-version").selectedIndex]];
    show(byId("comparison"), () => compare(study, pair));
    if (file) show(byId("fair-test"), () => compareOn(study, pair, file));
  }
  const earlier =
    others.find(({ id }) => id === surrogate.parent_id) ??
    others.find(({ version }) => version < surrogate.version);
  fill(
    byId("other-version"),
    others.map((own) => html("option", { selected: own === earlier }, label(own))),
  );
  byId("other-version").addEventListener("change", refresh);
  byId("compare").hidden = !others.length;
  byId("alias-form").hidden = !surrogate.name;
  byId("alias-form").addEventListener("submit", (event) => {
    event.preventDefault();
    change("PUT", surrogate, byId("alias").value.trim());
  });
  acceptFiles(byId("compare-drop"), (chosen) => {
    file = chosen;
    refresh();
  });
  return refresh;
}
