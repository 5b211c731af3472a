// A modal question with one field.

import { h } from "./dom.js";

/**
 * Gives the answer, or null if the operator cancels.
 * @param {{title: string, text: import("./dom.js").Child[], label: string, verb: string, isSecret?: boolean}} question
 * @returns {Promise<string | null>}
 */
export function ask({ title, text, label, verb, isSecret }) {
  // Only what a header can carry.
  const secret = { type: "password", required: true, pattern: "[ -~]+" };
  const input = h("input", { autocomplete: "off", ...(isSecret ? secret : { type: "text" }) });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h("form", { method: "dialog" },
    h("h2", {}, title),
    h("p", {}, text),
    h("label", {}, label, input),
    h("div", { class: "buttons" }, cancel, h("button", { class: "primary", value: "yes" }, verb)));
  const dialog = h("dialog", { "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? input.value.trim() : null);
    };
  });
}
