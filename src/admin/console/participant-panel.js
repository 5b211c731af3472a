// One participant, looked into.

import { diagnose } from "./diagnosis.js";
import { h } from "./dom.js";
import { protocolName } from "./format.js";
import { requestsOn } from "./lanes.js";
import { href, route } from "./route.js";
import { badge, empty, foreign, scroller } from "./widgets.js";
import { describeState } from "./words.js";

/** A finding is not told by its colour alone. */
const VERDICTS = { good: ["✓", "Fine"], warn: ["?", "Check"], bad: ["!", "Problem"], calm: ["–", "Neutral"] };

/** @param {import("./session.js").LiveSession} session @param {string} id */
export function participantPanel(session, id) {
  const participant = session.chosen?.id === id ? session.chosen.participant : undefined;
  const events = session.floorEvents.filter((event) => event.participant === id);
  const request = session.floor && requestsOn(session.floor).find((entry) => entry.participant === id);
  const absent = "This participant is not in the session. Its events are below, if it was lately.";
  const close = href({ ...route(), participant: undefined });
  return h("section", { class: "panel participant", "data-key": "participant", "aria-label": "Participant" },
    h("header", {},
      h("h2", { tabindex: -1 }, foreign(session.nameOf(id))),
      h("span", {}, participant && !session.isGone && badge(...describeState(participant.status.state))),
      h("a", { href: close }, "Close")),
    scroller("Findings", participant
      ? h("div", { class: "columns" }, findings(participant, events), facts(participant, request?.reason))
      : empty(participant === null ? absent : "Looking…")));
}

/** @param {Participant} participant @param {SessionEvent[]} events */
function findings(participant, events) {
  return h("ul", { class: "findings" }, diagnose(participant, events).map(([question, [tone, text]]) => {
    const [sign, verdict] = VERDICTS[tone];
    return h("li", {},
      h("span", { class: `badge ${tone}`, role: "img", "aria-label": verdict }, sign),
      h("b", {}, question),
      h("span", {}, text));
  }));
}

/** @param {Participant} participant @param {string | undefined} reason Of a request that waits. */
function facts({ id, uri, nat, local, status }, reason) {
  /** @param {string | null} theirs @param {string} ours */
  const flow = (theirs, ours) => `${theirs ?? "none"} ↔ ${ours}`;
  const rights = `priority up to ${status.max_priority}, ${status.queuing ? "queues" : "does not queue"}`;
  const rows = [
    ...(reason ? [["Reason", foreign(reason)]] : []),
    ["Id", foreign(id)],
    ["URI", foreign(uri)],
    ["Audio", flow(status.rtp, local.rtp)],
    ["Floor", flow(status.floor, local.floor)],
    ["RTCP", status.rtcp ?? "none"],
    ["NAT", nat === "learn" ? "addresses are learned" : "strict: signalled addresses only"],
    ["Rights", `${protocolName(status.protocol)}${status.state === "relayed" ? "" : `, ${rights}`}`],
  ];
  return h("dl", { class: "facts" }, rows.flatMap(([label, value]) => [h("dt", {}, label), h("dd", {}, value)]));
}
