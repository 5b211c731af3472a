// Builds elements, and brings those on the page up to date without disturbing the operator.
// Every string gets to the page through `plain`, as a text node or an attribute.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => void)>} Props */

/** Controls, line breaks, and marks that would reorder the text around them. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;
const HANDLERS = /** @type {const} */ (["onclick", "oninput", "onchange"]);

/** Spells out the characters that could disturb the page. @param {string} text */
export function plain(text) {
  return text.replace(UNSAFE, (character) => `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/**
 * @template {Element} E
 * @param {E} element @param {Props} props @param {(Child | Child[])[]} children
 */
function fill(element, props, children) {
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") Object.assign(element, { [name]: value });
    else if (value !== undefined && value !== false) element.setAttribute(name, plain(`${value}`));
  }
  for (const child of children.flat()) {
    if (child) element.append(typeof child === "string" ? plain(child) : child);
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Props} props @param {(Child | Child[])[]} children
 */
export function h(tag, props = {}, ...children) {
  return fill(document.createElement(tag), props, children);
}

/** @param {string} tag @param {Props} props @param {(Child | Child[])[]} children */
export function svg(tag, props = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

/** An element of index.html. @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Makes the children of `live` like `fresh`. Elements are kept, and with them focus, selections and
 * scroll positions. Those with a `data-key` are matched by it, and the others by their place.
 * @param {Element} live @param {Node[]} fresh
 */
export function patch(live, fresh) {
  const old = new Map([...live.childNodes].map((node, index) => [identity(node, index), node]));
  const wanted = new Set(heldRows(live));
  const renewed = new Set();
  fresh.forEach((node, index) => {
    const kept = old.get(identity(node, index));
    if (kept) update(kept, node);
    renewed.add(kept);
    wanted.add(kept ?? node);
  });
  for (const node of old.values()) {
    if (!wanted.has(node)) node.remove();
    else if (!renewed.has(node)) retire(/** @type {Element} */ (node));
  }
  arrange(live, [...wanted]);
}

/** @param {Node} node @param {number} index */
function identity(node, index) {
  const key = node instanceof Element ? node.getAttribute("data-key") : null;
  return key === null ? `${node.nodeName} at ${index}` : `key ${key}`;
}

/**
 * In a `data-steady` list, the rows up to the one under the pointer or the keyboard. They stay where
 * they are, so that a click cannot land on a button that has only just got there.
 * @param {Element} list @returns {Node[]}
 */
function heldRows(list) {
  if (!list.hasAttribute("data-steady")) return [];
  const rows = [...list.children];
  const isInUse = (/** @type {Element} */ row) => row.matches(":hover, :has(:focus-visible)");
  return rows.slice(0, rows.findLastIndex(isInUse) + 1);
}

/** Marks a held row that is no longer true. @param {Element} row */
function retire(row) {
  row.setAttribute("data-gone", "");
  row.querySelectorAll("button").forEach((button) => button.setAttribute("aria-disabled", "true"));
}

/** Moving an element takes its focus, so the others move around it. @param {Element} parent @param {Node[]} nodes */
function arrange(parent, nodes) {
  /** @type {Node | null} */
  let next = null;
  for (const node of nodes.toReversed()) {
    const isPlaced = node.parentNode === parent && node.nextSibling === next;
    if (!isPlaced && !node.contains(document.activeElement)) parent.insertBefore(node, next);
    next = node;
  }
}

/** @param {Node} live @param {Node} fresh */
function update(live, fresh) {
  if (!(live instanceof Element && fresh instanceof Element)) {
    if (live.nodeValue !== fresh.nodeValue) live.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of live.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) live.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (live.getAttribute(name) !== value) live.setAttribute(name, value);
  }
  if (live instanceof HTMLElement && fresh instanceof HTMLElement) {
    HANDLERS.forEach((name) => Object.assign(live, { [name]: fresh[name] }));
  }
  patch(live, [...fresh.childNodes]);
}
