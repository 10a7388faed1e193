// A form in a modal dialog.

import { h } from "./dom.js";
import { options } from "./widgets.js";
import { capital } from "./format.js";
import { button } from "./widgets.js";

export const field = (label, control) => h("label.field", h("span", label), control);

export function input(label, name, value, more = {}) {
  return field(
    label,
    h("input", { name, value, required: true, autocomplete: "off", spellcheck: "false", ...more }),
  );
}

export function select(label, name, choices, chosen) {
  return field(label, h("select", { name }, options(choices, chosen)));
}

// It stays open, with the reason, if `act(values)` throws. Resolves to whether it was done.
export function ask(title, verb, fields, act) {
  const problem = h("p.problem", { role: "alert" });
  const submit = h("button.primary", verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await act(Object.fromEntries(new FormData(event.target)));
      dialog.close("done");
    } catch (error) {
      problem.textContent = `${capital(error.message)}.`;
    }
    submit.disabled = false;
  };
  const buttons = h(
    "footer",
    button(act ? "Cancel" : "Close", () => dialog.close()),
    act && submit,
  );
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h("form", { onsubmit }, h("h2", title), fields, problem, buttons),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    }),
  );
}
