// A lane for each participant who talked, waited or was refused.

import { h, svg } from "./dom.js";
import { participantLink } from "./floor-panel.js";
import { count, timeOfDay } from "./format.js";
import { lanesOf } from "./lanes.js";
import { route } from "./route.js";
import { empty, panel, scroller } from "./widgets.js";
import { describeEvent } from "./words.js";

/** @typedef {import("./lanes.js").Stretch} Stretch */
/** @typedef {{spanMs: number, paint: () => void}} Zoom A span of 0 is chosen to fit. */
/** @typedef {(time: number) => number} Scale From a time to a percentage of the width. */

const MINUTE_MS = 60_000;
const SPANS = new Map([
  [MINUTE_MS, "1 minute"],
  [5 * MINUTE_MS, "5 minutes"],
  [30 * MINUTE_MS, "30 minutes"],
  [240 * MINUTE_MS, "4 hours"],
  [1440 * MINUTE_MS, "24 hours"],
]);
const LEGEND = {
  talked: "Talked",
  waited: "Waited",
  silent: "No audio",
  denied: "Denied",
  revoked: "Revoked",
  unknown: "No record",
};
const MARKS = { denied: "M-4 -4L4 4M-4 4L4 -4", revoked: "M0 -10V10M-3 -10H3L0 -6Z" };
const MAX_LANES = 40;
/** So that a short burst is still seen in a long span. */
const LEAST_WIDTH_PERCENT = 0.3;

/** @param {import("./session.js").LiveSession} session @param {Floor} floor @param {Zoom} zoom */
export function timelinePanel(session, floor, zoom) {
  const all = [...lanesOf(session.floorEvents, floor, session.floorAt)]
    .map(([id, stretches]) => ({ id, stretches, latest: Math.max(...stretches.map((it) => it.to)) }))
    .sort((a, b) => b.latest - a.latest);
  const chosen = all.find((lane) => lane.id === route().participant);
  const end = Math.max(session.goneAt ?? session.floorAt, all[0]?.latest ?? 0);
  const spanMs = zoom.spanMs || spanThatShows(end - ((chosen ?? all[0])?.latest ?? end));
  /** @type {Scale} */
  const scale = (time) => Math.max(0, 100 - ((end - time) / spanMs) * 100);

  // The history is short, and an empty lane must not pass for silence.
  const [oldest] = session.events;
  const knownFrom = oldest?.type === "session_created" ? 0 : scale(oldest ? Date.parse(oldest.time) : end);

  const inSpan = all.filter((lane) => lane.latest > end - spanMs);
  const rows = inSpan.filter((lane, index) => index < MAX_LANES || lane === chosen)
    .sort((a, b) => Number(b === chosen) - Number(a === chosen) || a.id.localeCompare(b.id))
    .map(({ id, stretches }) => h("li", { "data-key": id, "aria-current": id === chosen?.id },
      participantLink(session, id),
      lane(stretches.filter((it) => it.to > end - spanMs), scale, knownFrom)));
  const ticks = [1, 0.5, 0].map((share) => h("span", {}, timeOfDay(end - spanMs * share)));
  return panel("timeline", "Timeline", [spanChoice(zoom)],
    scroller("Lanes",
      h("ul", { "data-steady": "" }, rows),
      !rows.length && empty("No request is on record for this time."),
      inSpan.length > rows.length && empty(`${count(inSpan.length - rows.length)} more were active earlier.`)),
    h("div", { class: "axis muted" }, ticks),
    legend());
}

/** @param {number} ageMs */
function spanThatShows(ageMs) {
  const spans = [...SPANS.keys()];
  return spans.find((span) => ageMs < span * 0.9) ?? Math.max(...spans);
}

/** @param {Zoom} zoom */
function spanChoice(zoom) {
  /** @param {Event} event */
  const onchange = ({ target }) => {
    zoom.spanMs = Number(/** @type {HTMLSelectElement} */ (target).value);
    zoom.paint();
  };
  return h("select", { "aria-label": "Time shown", onchange },
    h("option", { value: 0 }, "Latest activity"),
    [...SPANS].map(([value, label]) => h("option", { value }, label)));
}

/** @param {Stretch[]} stretches @param {Scale} scale @param {number} knownFrom On that scale. */
function lane(stretches, scale, knownFrom) {
  const tally = Object.entries(LEGEND)
    .map(([kind, label]) => ({ label, times: stretches.filter((it) => it.kind === kind).length }))
    .flatMap(({ label, times }) => (times ? [`${label}: ${times}`] : []));
  const marksLast = stretches.toSorted((a, b) => Number(a.kind in MARKS) - Number(b.kind in MARKS));
  return svg("svg", { class: "lane", role: "img", "aria-label": tally.join(", ") },
    shape("unknown", 0, knownFrom),
    marksLast.map(({ kind, from, to, event }) => {
      const text = event ? `${timeOfDay(to)} ${describeEvent(event)[0]}` : `Since ${timeOfDay(from)}`;
      return shape(kind, scale(from), scale(to), svg("title", {}, text));
    }));
}

/** @param {string} kind @param {number} left @param {number} right @param {Node} [title] */
function shape(kind, left, right, title) {
  if (kind === "denied" || kind === "revoked") {
    return svg("svg", { x: `${left}%`, y: "50%" }, svg("path", { class: kind, d: MARKS[kind] }, title));
  }
  if (kind === "unknown") return svg("rect", { class: kind, width: `${right}%`, height: "100%" });
  const width = `${Math.max(right - left, LEAST_WIDTH_PERCENT)}%`;
  const [y, height] = kind === "waited" ? ["40%", "20%"] : ["22%", "56%"];
  return svg("rect", { class: kind, x: `${left}%`, width, y, height, rx: 2 }, title);
}

function legend() {
  return h("div", { class: "legend muted" }, Object.entries(LEGEND).map(([kind, label]) =>
    h("span", {}, svg("svg", { "aria-hidden": true }, shape(kind, kind in MARKS ? 50 : 0, 100)), label)));
}
