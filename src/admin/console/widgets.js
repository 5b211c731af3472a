// The pieces that panels are made of.

import { h } from "./dom.js";
import { amend, route } from "./route.js";

/** @typedef {import("./dom.js").Child} Child */
/** @typedef {"good" | "warn" | "bad" | "calm"} Tone */

const TYPING_MS = 250;
let typingTimer = 0;

/** Text that someone else chose. Its direction stays its own. @param {string} text */
export const foreign = (text) => h("bdi", {}, text);

/** @param {Child} text */
export const muted = (text) => h("span", { class: "muted" }, text);

/** @param {string} text @param {Tone} tone */
export const badge = (text, tone) => h("span", { class: `badge ${tone}` }, text);

/** @param {Child[]} text */
export const empty = (...text) => h("p", { class: "empty" }, text);

/**
 * Without an action it is shown as disabled, but keeps its place and any focus.
 * @param {string} label @param {(() => void) | false} action @param {string} [subject]
 */
export function button(label, action, subject) {
  /** @param {Event} event */
  const onclick = ({ currentTarget }) => {
    if (action && /** @type {Element} */ (currentTarget).ariaDisabled !== "true") action();
  };
  const name = subject && `${label} ${subject}`;
  return h("button", { type: "button", "aria-label": name, "aria-disabled": !action, onclick }, label);
}

/** @param {string} kind @param {string} title @param {Child[]} tools @param {Child[]} body */
export function panel(kind, title, tools, ...body) {
  return h("section", { class: `panel ${kind}`, "data-key": kind, "aria-label": title },
    h("header", {}, h("h2", {}, title), tools),
    body);
}

/**
 * A box of a fixed height, so that what it holds moves nothing below it.
 * @param {string} label @param {Child[]} content
 */
export function scroller(label, ...content) {
  return h("div", { class: "scroller", tabindex: 0, role: "group", "aria-label": label }, content);
}

/**
 * `wide` columns are left out on a narrow screen.
 * @param {[title: string, classes?: string][]} columns
 * @param {{key: string, cells: (Child | Child[])[], isCurrent?: boolean}[]} rows
 * @param {number} [edition] Another edition is another list, which no row of this one is held in.
 */
export function table(columns, rows, edition) {
  const head = columns.map(([title, classes]) => h("th", { scope: "col", class: classes }, title));
  const body = rows.map(({ key, cells, isCurrent }) =>
    h("tr", { "data-key": key, "aria-current": isCurrent },
      cells.map((cell, index) => h("td", { class: columns[index]?.[1] }, cell))));
  return h("table", {},
    h("thead", {}, h("tr", {}, head)),
    h("tbody", { "data-steady": "", "data-key": edition }, body));
}

/** Puts what is typed into the route's `search`. @param {string} label */
export function searchBox(label) {
  /** @param {Event} event */
  const oninput = ({ target }) => {
    const box = /** @type {HTMLInputElement} */ (target);
    clearTimeout(typingTimer);
    typingTimer = setTimeout(() => box.isConnected && amend({ search: box.value.trim() }), TYPING_MS);
  };
  const box = h("input", { type: "search", "aria-label": label, placeholder: label, oninput });
  box.value = route().search ?? "";
  box.spellcheck = false;
  return box;
}
