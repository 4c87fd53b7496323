// Files that the user drops on a page, and files that a page hands back.

import { send } from "./api.js";
import { failure, html } from "./dom.js";
import { readingOptions } from "./reading.js";

const takers = new Map();

/** Calls `take` with each file that is dropped on a zone, or chosen in its file input. */
export function acceptFiles(zone, take) {
  const input = zone.querySelector("input");
  takers.set(zone, take);
  input.addEventListener("change", () => {
    if (input.files.length) take(input.files[0]);
    input.value = ""; // Choosing the same file again, once it is mended, must count as a change.
  });
}

/** As `acceptFiles`, with the options for a file that is ambiguous. `take` gets {files, fields, name}. */
export function acceptTable(zone, take) {
  let file = null;
  const give = () => take({ files: { data: file }, fields: options.fields(), name: file.name });
  const options = readingOptions(give);
  options.node.hidden = true;
  zone.after(options.node);
  acceptFiles(zone, (chosen) => {
    // Options that suited one file could silently misread another.
    if (chosen.name !== file?.name) options.clear();
    file = chosen;
    options.node.hidden = false;
    give();
  });
}

/**
 * A file that misses every zone goes to the first in view. Left to the browser, it would replace the page.
 */
function zoneFor(event) {
  if (!event.dataTransfer.types.includes("Files")) return null;
  event.preventDefault();
  const shown = [...takers.keys()].filter((zone) => zone.offsetParent);
  return shown.find((zone) => zone.contains(event.target)) ?? shown[0];
}

const highlight = (chosen) => takers.forEach((_, zone) => zone.classList.toggle("over", zone === chosen));

addEventListener("dragover", (event) => highlight(zoneFor(event)));
addEventListener("dragleave", () => highlight(null));
addEventListener("drop", (event) => {
  const zone = zoneFor(event);
  const [file] = event.dataTransfer.files;
  highlight(null);
  if (zone && file) takers.get(zone)(file);
});

/** A button that saves a reply. It is fetched first, so that a refusal shows here instead of being saved. */
export function saveButton(text, fileName, request, kind) {
  let fault = null;
  async function onclick() {
    fault?.remove();
    node.setAttribute("aria-busy", "true");
    try {
      const reply = await send(...request());
      const href = URL.createObjectURL(await reply.blob());
      html("a", { href, download: fileName }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    } catch (error) {
      fault = failure(error);
      node.parentNode.after(fault);
    }
    node.setAttribute("aria-busy", "false");
  }
  const node = html("button", { type: "button", class: kind, onclick }, text);
  return node;
}
