// Taking a surrogate elsewhere: ready calls and exports. And deleting it.

import { CSV, root, send } from "../api.js";
import { byId, fill } from "../dom.js";
import { saveButton } from "../files.js";
import { pointOf } from "./point.js";

const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/**
 * A JSON string is also a Python one. Invisible characters are spelt out, so that what is read is what runs.
 */
const literal = (value) =>
  JSON.stringify(value).replace(
    /[\u007f-\u00a0\u00ad\u061c\u200b-\u200f\u2028-\u202f\u2060-\u2069\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

function pythonLiteral(value) {
  if (typeof value !== "boolean") return literal(value);
  return value ? "True" : "False";
}

/** A version that has an alias is called by it, so that the caller follows when the alias moves. */
function showCalls({ surrogate, significance }, point) {
  const reference = surrogate.aliases.length ? `${surrogate.name}@${surrogate.aliases[0]}` : surrogate.id;
  const path = `/surrogates/${encodeURIComponent(reference).replace("%40", "@")}`;
  const record = (write) =>
    `{${surrogate.inputs.map(({ name }, n) => `${write(name)}: ${write(point[n])}`).join(", ")}}`;
  const keyed = document.body.dataset.access !== "open";
  const body = `{"significance": ${significance}, "x": [${record(literal)}]}`;
  fill(
    byId("curl"),
    [
      `curl ${shellWord(`${location.origin}${root}${path}/predict`)}`,
      ...(keyed ? ['-H "Authorization: Bearer $CPCE_API_KEY"'] : []),
      "-H 'Content-Type: application/json'",
      `-d ${shellWord(body)}`,
    ].join(" \\\n  "),
  );
  fill(
    byId("python"),
    [
      "from conformal_pce import Client",
      "",
      `client = Client(${literal(location.origin + root)})${keyed ? "  # reads CPCE_API_KEY" : ""}`,
      `model = client.get(${literal(reference)})`,
      `point = ${record(pythonLiteral)}`,
      `result = model.predict([point], significance=${significance})`,
      "print(result.prediction, result.lower, result.upper)",
    ].join("\n"),
  );
}

async function copy({ target: button }) {
  const source = byId(button.dataset.copies);
  getSelection().selectAllChildren(source);
  // Browsers offer the clipboard only on localhost and over TLS.
  const copied = await navigator.clipboard?.writeText(source.textContent).then(
    () => true,
    () => false,
  );
  button.textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

/** A button that saves an export. All but the JSON hold the bounds that are chosen on the page. */
export const exportButton = (study, text, format, ending) =>
  saveButton(text, study.stem.replace(/\W/g, "_") + ending, () => [
    `${study.path}/export?${new URLSearchParams({ format, significance: study.significance })}`,
  ]);

async function remove(study) {
  if (!confirm(`Delete ${byId("name").textContent}? This cannot be undone.`)) return;
  try {
    await send(study.path, { method: "DELETE" });
    location.assign(`${root}/`);
  } catch (error) {
    fill(byId("delete-error"), error.message);
  }
}

export function startUsage(study) {
  for (const button of document.querySelectorAll("[data-copies]")) button.addEventListener("click", copy);
  byId("delete").addEventListener("click", () => remove(study));
  fill(
    byId("exports"),
    exportButton(study, "JSON, to import elsewhere", "json", ".json"),
    exportButton(study, "Python module", "python", ".py"),
    exportButton(study, "C source", "c", ".c"),
    exportButton(study, "Source FMU", "fmu", ".fmu"),
    saveButton("Runs as JSON", `${study.stem}-runs.json`, () => [`${study.path}/data`]),
    saveButton("Runs as CSV", `${study.stem}-runs.csv`, () => [`${study.path}/data`, { headers: CSV }]),
  );
  return () => {
    try {
      showCalls(study, pointOf(study));
    } catch (error) {
      for (const id of ["curl", "python"]) fill(byId(id), error.message);
    }
  };
}
