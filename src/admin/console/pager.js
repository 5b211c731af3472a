// One page at a time of a list that the server searches and pages.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { button } from "./widgets.js";

const PAGE_SIZE = 25;

/** @template Item */
export class Pager {
  /** Null until the first page of this query has come. @type {Item[] | null} */
  items = null;
  /** The `#version` that `items` are of. */
  edition = 0;
  /** @type {string | null} */
  #next = null;
  /** The cursor of each page that led to this one. @type {string[]} */
  #trail = [];
  /** @type {Record<string, string | undefined>} */
  #query = {};
  /** Changes with the query and the page, so that a late answer is not taken for the present one. */
  #version = 0;

  /** @param {Record<string, string | undefined>} query */
  search(query) {
    if (JSON.stringify(query) === JSON.stringify(this.#query)) return;
    this.#query = query;
    this.#turnTo([]);
    this.items = null;
  }

  /** @param {string} path */
  async load(path) {
    const version = this.#version;
    /** @type {Item[]} */
    const items = [];
    let cursor = this.#trail.at(-1);
    // A search may answer with a short page, and have more behind it.
    do {
      const limit = `${PAGE_SIZE - items.length}`;
      /** @type {Page<Item>} */
      const page = await get(path, { ...this.#query, limit, cursor });
      if (version !== this.#version) return;
      items.push(...page.items);
      cursor = page.next ?? undefined;
    } while (cursor && items.length < PAGE_SIZE);
    this.items = items;
    this.edition = version;
    this.#next = cursor ?? null;
  }

  /** @param {() => void} onTurn */
  controls(onTurn) {
    const [trail, next] = [this.#trail, this.#next];
    /** @param {string} label @param {string[] | false} target */
    const turn = (label, target) => button(label, target && (() => {
      this.#turnTo(target);
      onTurn();
    }));
    return h("div", { class: "buttons pager" },
      h("span", { class: "muted" }, `Page ${count(trail.length + 1)}`),
      turn("Previous", trail.length > 0 && trail.slice(0, -1)),
      turn("Next", next !== null && [...trail, next]));
  }

  /** @param {string[]} trail */
  #turnTo(trail) {
    this.#trail = trail;
    this.#next = null;
    this.#version += 1;
  }
}
