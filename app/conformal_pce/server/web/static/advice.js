// What to do about a warning or a refusal, in the terms of the training page. It is made from the code, the
// facts and the fields that bear on it, and follows the server's own message.

import { button, html } from "./dom.js";
import { labelOf, optionChanges } from "./options.js";

const MOST_LINKED = 4;

/** The fields of the API that are roles here. */
const ROLES = {
  inputs: "To use a column as an input, set its role to input.",
  outputs: "To predict a column, set its role to output.",
  ignore: "To leave a column out, set its role to skipped.",
  groups: "To name the groups yourself, give a column the role group.",
};

/** The controls that no field leads to. */
const BY_CODE = {
  grouped_runs: "If there are none, tick the box below.",
  levels_merged: "To list the values, choose the distribution categorical.",
  no_results: "If a status column is misread, set its role to ignored.",
  not_a_number: "If an input holds names, choose the distribution categorical.",
};

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export class Adviser {
  #form;
  #columns;
  #applied;

  /** `applied` is called with the fields of each remedy, once it is in the form. */
  constructor(form, columns, applied) {
    this.#form = form;
    this.#columns = columns;
    this.#applied = applied;
  }

  /** Returns the content that follows the message. `fields` are those that bear on its code. */
  advise({ code, inputs, outputs, remedy }, fields = []) {
    const offer = remedy && this.offer(remedy);
    const open = offer ? fields.filter((field) => !(field in remedy)) : fields;
    const sentences = [...open.map((field) => this.#pointer(field)), BY_CODE[code]].filter(Boolean);
    const aboutRoles = open.some((field) => field in ROLES);
    const links = aboutRoles ? this.#links([...(inputs ?? []), ...(outputs ?? [])]) : [];
    const parts = [...sentences, ...links, offer].filter(Boolean);
    const spaced = parts.map((part) => [" ", part]);
    return parts.length > 0 && html("span", { class: "advice" }, spaced);
  }

  /** A button that puts a whole remedy into the form. There is none if the form cannot take it, or has it. */
  offer(remedy) {
    const changes = this.#changes(remedy);
    if (!changes?.length) return null;
    const text = capitalised(changes.map((change) => change.text).join(", and "));
    return button(text, () => {
      // The form may have changed since the button was made.
      for (const change of this.#changes(remedy) ?? []) change.make();
      this.#applied(Object.keys(remedy));
    });
  }

  #changes(remedy) {
    const options = Object.entries(remedy).filter(([field]) => !(field in ROLES));
    const byOption = options.map(([field, value]) => {
      const control = this.#control(field);
      return control && optionChanges(control, value);
    });
    const all = [this.#columns.changesFor(remedy), ...byOption];
    return all.every(Boolean) ? all.flat() : null;
  }

  #control(field) {
    return this.#form.querySelector(`[name="${CSS.escape(field)}"]`);
  }

  #pointer(field) {
    if (field in ROLES) return ROLES[field];
    const control = this.#control(field);
    return control && `See ${labelOf(control)} on this page.`;
  }

  #links(names) {
    const shown = names.length > MOST_LINKED ? [] : names.filter((name) => this.#columns.has(name));
    return shown.map((name) => button(`Go to ${name}`, () => this.#columns.focus(name), "link"));
  }
}
