// The load of this node and its workers, why it drops packets, and the cluster around it.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, counted, duration, rate } from "./format.js";
import { badge, empty, foreign, muted, panel, table } from "./widgets.js";
import { explainDrop } from "./words.js";

/** @typedef {"packets_received" | "packets_sent" | "packets_dropped"} Counter */
/** @typedef {{node: NodeReport, at: number}} Reading */

/** The last two readings of the node, from which rates come. */
export class Vitals {
  /** @type {Reading | undefined} */
  #latest;
  /** @type {Reading | undefined} */
  #before;

  get node() {
    return this.#latest?.node;
  }

  async load() {
    /** @type {NodeReport} */
    const node = await get("v1/node");
    // A restart resets the counters, and a balancer may bring another node's.
    const isSame = this.node?.name === node.name && this.node.uptime_s <= node.uptime_s;
    this.#before = isSame ? this.#latest : undefined;
    this.#latest = { node, at: performance.now() };
  }

  /** @param {(node: NodeReport) => number | undefined} total */
  rateOf(total) {
    if (!this.#latest || !this.#before) return rate(undefined);
    const change = (total(this.#latest.node) ?? 0) - (total(this.#before.node) ?? 0);
    return rate(change < 0 ? undefined : (change * 1000) / (this.#latest.at - this.#before.at));
  }
}

/** @param {NodeReport} node @param {Counter | "queued"} field */
const sum = (node, field) => node.workers.reduce((total, worker) => total + worker[field], 0);

/** @param {number} load */
const percent = (load) => `${Math.round(load * 100)}%`;

/** @param {Vitals} vitals */
export function nodeHeading({ node }) {
  return h("div", { class: "heading" },
    h("h1", {}, node?.name ? ["Node ", foreign(node.name)] : "This node"),
    h("p", {},
      node?.draining && badge("Draining", "warn"),
      node?.workers.length === 0 && badge("Standby", "calm"),
      node && muted(`Version ${node.version} · up for ${duration(node.uptime_s * 1000)}`)));
}

/** @param {Vitals} vitals */
export function nodeFigures(vitals) {
  const { node } = vitals;
  const perSecond = (/** @type {Counter} */ counter) => vitals.rateOf((it) => sum(it, counter));
  const figures = [
    ["Sessions", node && count(node.sessions)],
    ["Participants", node && count(node.participants)],
    ["Highest load", node?.workers[0] && percent(Math.max(...node.workers.map((it) => it.load)))],
    ["Packets in/s", perSecond("packets_received")],
    ["Packets out/s", perSecond("packets_sent")],
    ["Dropped/s", perSecond("packets_dropped")],
  ];
  return h("dl", { class: "figures" },
    figures.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value ?? "–"))));
}

/** @param {Vitals} vitals */
export function workersPanel(vitals) {
  const { node } = vitals;
  const rows = (node?.workers ?? []).map((worker, index) => {
    const perSecond = (/** @type {Counter} */ name) => vitals.rateOf((it) => it.workers[index]?.[name]);
    const limits = { low: 0.6, high: 0.85, optimum: 0 };
    const meter = h("meter", { value: worker.load, ...limits, "aria-label": "Load" });
    const cells = [
      [`${worker.worker} `, muted(worker.io)],
      [meter, percent(worker.load)],
      ...[worker.sessions, worker.participants, worker.queued].map(count),
      perSecond("packets_received"),
      perSecond("packets_sent"),
    ];
    return { key: `${worker.worker}`, cells };
  });
  return panel("workers", "Workers", [],
    table([["Worker"], ["Load", "load"], ["Sessions", "number"], ["Members", "number wide"],
      ["Queued", "number wide"], ["In/s", "number wide"], ["Out/s", "number"]], rows),
    node && !rows.length && empty("This node stands by. It starts workers when it takes over a slot."));
}

/** @param {Vitals} vitals */
export function dropsPanel(vitals) {
  const reasons = Object.entries(vitals.node?.dropped ?? {}).filter(([, total]) => total > 0);
  const items = reasons.map(([reason, total]) => h("li", { "data-key": reason },
    h("code", {}, reason),
    h("span", {}, `${count(total)} in all · ${vitals.rateOf((it) => it.dropped[reason])}/s`),
    muted(explainDrop(reason))));
  return panel("drops", "Dropped packets", [],
    h("ul", {}, items),
    vitals.node && !items.length && empty("This node has dropped nothing."));
}

/** @param {Cluster} cluster */
export function clusterPanel({ slots, standbys }) {
  const rows = slots.map((slot) => {
    const held = slot.takes_sessions ? badge("Open", "good") : badge("Closed", "warn");
    const state = slot.lease_ms > 0 ? held : badge("Not held", "bad");
    const names = [slot.name, slot.holder ?? "–"].map(foreign);
    return { key: slot.name, cells: [...names, state, slot.advertise_ip.join(", "), count(slot.sessions)] };
  });
  return panel("cluster", "Cluster", [muted(counted(slots.length, "slot"))],
    table([["Slot"], ["Holder"], ["State"], ["Address", "wide"], ["Sessions", "number"]], rows),
    h("p", { class: "note" },
      standbys.length ? ["Standing by: ", foreign(standbys.join(", "))] : "No node stands by."));
}
