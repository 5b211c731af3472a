// Who talks and who waits, with the buttons that change that.

import { actionButton } from "./actions.js";
import { h } from "./dom.js";
import { count, duration } from "./format.js";
import { grantTime, requestsOn } from "./lanes.js";
import { amend, href, route } from "./route.js";
import { badge, empty, foreign, muted, panel, scroller } from "./widgets.js";
import { describeState } from "./words.js";

/** @typedef {import("./session.js").LiveSession} LiveSession */
/** @typedef {import("./dom.js").Child} Child */

/** A queue can hold thousands. Those behind are found among the participants. */
const MAX_ROWS = 50;

/** @param {LiveSession} session @param {string} id */
export function participantLink(session, id) {
  const target = href({ ...route(), participant: id });
  return h("a", { href: target, title: id }, foreign(session.nameOf(id)));
}

/** @param {LiveSession} session @param {Floor} floor */
export function floorPanel(session, floor) {
  const talkers = session.isGone ? [] : floor.talkers;
  const waiting = session.isGone ? [] : requestsOn(floor);
  const rows = [
    ...talkers.map((id) => talkerRow(session, floor, id)),
    ...waiting.slice(0, MAX_ROWS).map((entry) => requestRow(session, floor, entry)),
  ];
  const summary = muted(`${count(talkers.length)} talking · ${count(waiting.length)} waiting`);
  const nobody = session.isGone ? "The session has ended." : "The floor is free, and nobody waits.";
  return panel("floor", "Floor", [floorChoice(session), summary],
    scroller("Talkers and queue",
      h("ul", { "data-steady": "" }, rows),
      !rows.length && empty(nobody),
      waiting.length > MAX_ROWS && empty(`${count(waiting.length - MAX_ROWS)} more wait.`)));
}

/** @param {LiveSession} session */
function floorChoice({ settings, floorName }) {
  const names = Object.keys(settings?.floors ?? {});
  /** @param {Event} event */
  const onchange = ({ target }) => amend({ floor: names[/** @type {HTMLSelectElement} */ (target).selectedIndex] });
  return names.length > 1 && h("select", { "aria-label": "Floor shown", onchange },
    names.map((name) => h("option", { selected: name === floorName }, name)));
}

/** @param {LiveSession} session @param {Floor} floor @param {string} id */
function talkerRow(session, floor, id) {
  // The floor's state is that of its first talker.
  const state = describeState(id === floor.talkers[0] ? floor.state : "taken");
  const since = grantTime(session.floorEvents, id);
  const details = [
    since !== undefined && `for ${duration(session.floorAt - since)}`,
    floor.overriding === id && " · over the others",
  ];
  const buttons = [actionButton(session, "Revoke", id)];
  return row(session, "talker", id, { state: badge(...state), details, buttons });
}

/** @param {LiveSession} session @param {Floor} floor @param {QueueEntry} entry */
function requestRow(session, floor, entry) {
  const { participant: id, approved, reason } = entry;
  const isQueued = floor.queue.includes(entry);
  const details = [
    `${duration(entry.waiting_ms)} · priority ${entry.priority}`,
    approved !== undefined && (approved ? " · approved" : " · not approved"),
  ];
  const moderation = floor.unconfirmed ? [
    actionButton(session, "Confirm", id, !isQueued),
    actionButton(session, "Approve", id, !approved),
    actionButton(session, "Reject", id),
  ] : [];
  const buttons = [...moderation, actionButton(session, "Grant", id), actionButton(session, "Dequeue", id)];
  const state = badge(isQueued ? `Queued ${count(entry.position)}` : "Asking", "warn");
  return row(session, floor.unconfirmed ? "petition" : "request", id, { state, details, reason, buttons });
}

/**
 * A request that is granted becomes another row, so that Grant never turns into Revoke.
 * @param {LiveSession} session @param {string} kind @param {string} id
 * @param {{state: Node, details: Child[], reason?: string, buttons: Node[]}} parts
 */
function row(session, kind, id, { state, details, reason, buttons }) {
  return h("li", { class: kind, "data-key": JSON.stringify([session.floorName, kind, id]) },
    state,
    h("div", { class: "who" },
      h("span", {}, participantLink(session, id), " ", reason && h("q", { title: reason }, foreign(reason))),
      h("span", { class: "muted" }, details)),
    h("div", { class: "buttons" }, buttons));
}
