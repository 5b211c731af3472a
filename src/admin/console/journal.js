// The session's recent events as sentences, newest first.

import { h } from "./dom.js";
import { timeOfDay } from "./format.js";
import { empty, foreign, muted, panel, scroller } from "./widgets.js";
import { describeEvent } from "./words.js";

const MAX_LINES = 200;

/** A line keeps its element as others come in above it. @type {WeakMap<SessionEvent, number>} */
const keys = new WeakMap();
let lastKey = 0;

/** @param {import("./session.js").LiveSession} session @param {string | undefined} chosen Only its events. */
export function journalPanel(session, chosen) {
  const hasFloors = Object.keys(session.settings?.floors ?? {}).length > 1;
  const concerns = (/** @type {SessionEvent} */ { participant, floor }) =>
    !chosen || participant === chosen || (participant === null && !floor);
  const lines = session.events.filter(concerns).slice(-MAX_LINES).reverse().map((event) => {
    if (!keys.has(event)) keys.set(event, ++lastKey);
    const [text, tone] = describeEvent(event);
    return h("li", { class: tone, "data-key": keys.get(event) },
      h("time", { datetime: event.time, title: event.time }, timeOfDay(Date.parse(event.time))),
      h("span", {},
        event.participant !== null && [h("b", {}, foreign(session.nameOf(event.participant))), " "],
        text,
        hasFloors && event.floor && [" ", muted(foreign(event.floor))]));
  });
  return panel("journal", "Events", [chosen && h("span", { class: "muted" }, "of ", foreign(session.nameOf(chosen)))],
    scroller("Recent events", h("ol", {}, lines), !lines.length && empty("No recent events.")));
}
