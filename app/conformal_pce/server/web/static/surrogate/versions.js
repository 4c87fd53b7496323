// The versions of this name, their aliases, and this one beside another.

import { get, post, root, send, upload } from "../api.js";
import { button, byId, failure, fill, html, note, notices, option, show, table, tag } from "../dom.js";
import { acceptTable } from "../files.js";
import * as format from "../format.js";
import { boundedCell } from "./answers.js";
import { doubtIn } from "./doubts.js";
import { verdictTags } from "./limits.js";
import { pointOf } from "./point.js";
import { outputsOf, valueIn, worstFirst } from "./study.js";
import { showName } from "./summary.js";
import { verdictTag } from "./validation.js";

const label = ({ name, version, id }) => (name ? `v${version}` : id.slice(0, 8));

async function versionsOf({ id, name, parent_id: parent }) {
  if (name) return (await get("/surrogates", { name, limit: 1000 })).items.filter(({ outputs }) => outputs);
  const found = [get(`/surrogates/${id}`), parent && get(`/surrogates/${parent}`).catch(() => null)];
  return (await Promise.all(found)).filter(Boolean);
}

function listing(study, versions, change) {
  const rows = versions.map((version) => {
    const [worst] = worstFirst(outputsOf(version));
    const href = `${root}/ui/surrogates/${version.id}${study.query}#versions`;
    const alias = (name) => {
      const remove = button("×", () => change("DELETE", version, name), "link needs-full");
      remove.setAttribute("aria-label", `Remove the alias ${name}`);
      return [tag([`@${name} `, remove]), " "];
    };
    return [
      version.id === study.surrogate.id
        ? html("strong", {}, `${label(version)} (this one)`)
        : html("a", { href }, label(version)),
      version.aliases.map(alias),
      version.warnings
        .filter(({ severity }) => severity === "caution")
        .map(({ code }) => [tag(code.replaceAll("_", " "), "warn"), " "]),
      format.solver(version),
      format.count(version.rows),
      format.q2(worst.accuracy.q2),
      format.when(version.created_at),
    ];
  });
  return table(
    "Versions",
    ["Version", "Aliases", "Cautions", "Solver", "Runs", "Worst Q²", "Trained"],
    rows,
    4,
  );
}

/** A row for each output and version. `cells` is given the version's output, its reply and its place. */
function sideBySide(study, title, pair, headings, cells) {
  const rows = worstFirst(study.outputs).flatMap(({ name }) =>
    pair.map((version, n) => {
      const output = outputsOf(version).find((candidate) => candidate.name === name);
      return [output?.title ?? name, label(version), ...(output ? cells(output, n) : ["not predicted"])];
    }),
  );
  return table(title, ["Output", "Version", ...headings], rows, 2);
}

async function compare(study, pair) {
  // The unit goes along, so that a version which was trained in another one refuses the point.
  const x = [Object.fromEntries(pointOf(study).map((value, n) => [study.inputs[n].title, value]))];
  const { significance, aim } = study;
  const ask = ({ id }) => post(`/surrogates/${id}/predict`, { x, significance });
  const replies = await Promise.all(pair.map((version) => ask(version).catch((error) => error)));
  const atPoint = (output, reply) =>
    reply instanceof Error
      ? "no answer"
      : [
          verdictTags([], doubtIn(reply.warnings, [output])(0)),
          " ",
          boundedCell(valueIn(reply, 0, output), output, significance),
        ];
  return [
    sideBySide(
      study,
      "Comparison",
      pair,
      ["Q²", "RMSE", `At the point, with ${aim} bounds`],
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
    upload(`/surrogates/${id}/validate`, file.files, { ...file.fields, significance: study.significance });
  const replies = await Promise.all(pair.map(judge));
  const cells = ({ name }, n) => {
    const { coverage, mean_width: width, rmse } = replies[n].outputs[name];
    return [
      verdictTag(replies[n].outputs[name], replies[n]),
      replies[n].rows,
      format.percent(coverage),
      format.number(width, 3),
      format.number(rmse, 3),
    ];
  };
  const warningsOf = ({ warnings }, n) =>
    warnings.map((warning) => ({ ...warning, message: `${label(pair[n])}: ${warning.message}` }));
  return [
    html("h3", {}, `On ${file.name}`),
    sideBySide(
      study,
      "Comparison on new runs",
      pair,
      ["Verdict", "Runs", "Coverage", "Mean width", "RMSE"],
      cells,
    ),
    notices(replies.flatMap(warningsOf)),
  ];
}

export async function startVersions(study) {
  const { surrogate } = study;
  let versions = await versionsOf(surrogate);
  let file = null;
  const others = versions.filter(({ id }) => id !== surrogate.id);
  async function change(method, { id }, alias) {
    try {
      await send(`/surrogates/${id}/aliases/${encodeURIComponent(alias)}`, { method });
      versions = await versionsOf(surrogate);
      surrogate.aliases = versions.find((version) => version.id === surrogate.id).aliases;
      showName(surrogate);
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
    others.map((version) => option(label(version))),
  );
  // The choices travel between versions, and each has another one to compare with.
  if (others.length)
    study.bind(byId("other-version"), `compare${surrogate.version}`, label(earlier ?? others[0]));
  byId("compare").hidden = !others.length;
  byId("alias-form").hidden = !surrogate.name;
  byId("alias-form").addEventListener("submit", (event) => {
    event.preventDefault();
    change("PUT", surrogate, byId("alias").value.trim());
  });
  acceptTable(byId("compare-drop"), (chosen) => {
    file = chosen;
    refresh();
  });
  return refresh;
}
