// The session's participants, a page at a time.

import { actionButton } from "./actions.js";
import { h } from "./dom.js";
import { participantLink } from "./floor-panel.js";
import { ago, count } from "./format.js";
import { route } from "./route.js";
import { badge, empty, foreign, muted, panel, searchBox, table } from "./widgets.js";
import { describeState, explainDrop } from "./words.js";

/** @typedef {import("./session.js").LiveSession} LiveSession */

/** @param {LiveSession} session */
export function rosterPanel(session) {
  const { roster } = session;
  const rows = (roster.items ?? []).map((participant) => row(session, participant));
  const nobody = route().search ? "Nobody here has such an id, URI or name." : "Nobody has joined.";
  return panel("roster", "Participants", [searchBox("Find a participant"), roster.controls(session.refresh)],
    roster.items && table([
      ["Name", "name"],
      ["State", "state"],
      ["Address", "address wide"],
      ["Packets", "number wide"],
      ["Dropped", "number drop wide"],
      ["Loss, jitter", "number wide"],
      ["Action", "action"],
    ], rows, roster.edition),
    !rows.length && empty(roster.items ? nobody : "Looking…"));
}

/** @param {LiveSession} session @param {Participant} participant */
function row(session, { id, uri, status }) {
  const { packets, report, last_drop: drop, last_heard_ms: heardMs } = status;
  /** @param {import("./dom.js").Child} first @param {import("./dom.js").Child} second */
  const lines = (first, second) => [h("div", {}, first), h("div", { class: "muted" }, second)];
  const mayTalk = status.max_priority > 0 || session.floorName !== "speech";
  const cells = [
    lines(participantLink(session, id), foreign(uri)),
    session.isGone ? badge("Ended", "calm") : badge(...describeState(status.state)),
    lines(status.rtp ?? "not known yet", heardMs === null ? "never heard" : `heard ${ago(heardMs)}`),
    lines(`${count(packets.received)} from`, `${count(packets.sent)} to`),
    lines(count(packets.dropped), drop && h("code", { title: explainDrop(drop.reason) }, drop.reason)),
    report ? lines(`${report.loss_percent.toFixed(1)}%`, `${report.jitter_ms.toFixed(1)} ms`) : muted("–"),
    session.floor && actionButton(session, "Grant", id, mayTalk && !session.floor.talkers.includes(id)),
  ];
  return { key: id, cells, isCurrent: id === route().participant };
}
