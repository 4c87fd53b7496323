// A form that asks one question. Its answer is marked as soon as the form no longer says what was asked.

import { html, show } from "../dom.js";

/**
 * `question` reads the form, and may throw.
 * `answer` is given what it read, and resolves to the panel's content.
 * Returns what to call when a choice changes.
 */
export function task(study, form, panel, question, answer) {
  let asked = null;
  const reminder = html(
    "p",
    { class: "reminder", role: "status", hidden: true },
    "The settings have changed since this answer. Ask again.",
  );
  const now = () => JSON.stringify([question(), study.significance]);
  function check() {
    try {
      reminder.hidden = asked === null || asked === now();
    } catch {
      reminder.hidden = false;
    }
    panel.classList.toggle("outdated", !reminder.hidden);
  }
  panel.before(reminder);
  form.addEventListener("change", check);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = event.submitter;
    const words = button.textContent;
    Object.assign(button, { disabled: true, textContent: "Working…" });
    asked = null;
    check();
    await show(panel, async () => {
      asked = now();
      return html("div", { class: "card" }, await answer(question()));
    });
    Object.assign(button, { disabled: false, textContent: words });
    if (document.activeElement === document.body) button.focus({ preventScroll: true });
    panel.scrollIntoView({ block: "nearest" });
  });
  return check;
}
