// Taking a surrogate elsewhere: ready calls, and exports.

import { root, send } from "./api.js";
import { byId, fill, html } from "./dom.js";

const shellWord = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** A JSON string is also a Python one. Invisible characters are spelt out, so that what is read is what runs. */
const literal = (value) =>
  JSON.stringify(value).replace(
    /[\u007f-\u00a0\u00ad\u061c\u200b-\u200f\u2028-\u202f\u2060-\u2069\ufeff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const pythonLiteral = (value) => (value === true ? "True" : value === false ? "False" : literal(value));

export function showCalls({ surrogate, path, significance }, point) {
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
      `model = client.get(${literal(surrogate.id)})`,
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

/** The file is fetched first, so that a refusal shows here instead of being saved as the export. */
async function download(event, stem) {
  event.preventDefault();
  const link = event.currentTarget;
  fill(byId("export-error"));
  try {
    const path = link.dataset.href ?? link.getAttribute("href").slice(root.length);
    const reply = await send(path, { headers: { Accept: link.dataset.type ?? "*/*" } });
    const given = /filename="([^"]+)"/.exec(reply.headers.get("Content-Disposition"))?.[1];
    const href = URL.createObjectURL(await reply.blob());
    html("a", { href, download: given ?? stem + link.dataset.ending }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    fill(byId("export-error"), error.message);
  }
}

export function offerExports({ surrogate }) {
  for (const button of document.querySelectorAll("[data-copies]")) button.addEventListener("click", copy);
  for (const link of byId("exports").children) {
    link.addEventListener("click", (event) => download(event, surrogate.name ?? surrogate.id));
  }
}
