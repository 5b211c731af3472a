// "I pressed the button and nobody heard me": the four things to check, in the order of a call.

import { ago, count, counted, timeOfDay } from "./format.js";
import { describeEvent, explainDrop } from "./words.js";

/** @typedef {[tone: import("./widgets.js").Tone, text: string]} Finding */

/** An older drop is unlikely to be what the user complains of. */
const RECENT_MS = 10 * 60_000;
/** From about here, speech is audibly damaged. */
const BAD_LOSS_PERCENT = 5;
const BAD_JITTER_MS = 60;
const OUTCOMES = ["granted", "denied", "queued", "dequeued", "revoked", "burst_ended", "moderation_requested"];

/**
 * @param {Participant} participant @param {SessionEvent[]} events Its own, on the floor that is shown.
 * @returns {[question: string, Finding][]}
 */
export function diagnose(participant, events) {
  return [
    ["Does the handset reach us?", contact(participant)],
    ["What came of the last press?", lastPress(participant, events)],
    ["Were its packets dropped?", drops(participant)],
    ["Does it hear the others?", reception(participant)],
  ];
}

/** @param {Participant} participant @returns {Finding} */
function contact({ status, nat, source, local }) {
  if (status.last_heard_ms !== null) return ["good", `Yes. Its last packet came ${ago(status.last_heard_ms)}.`];
  const origin = nat === "learn"
    ? `within ${source ?? "its signalled IP"}`
    : `exactly ${status.floor ?? status.rtp ?? "the address in its SDP"}, or have nat set to learn`;
  const target = status.floor ? local.floor : local.rtp;
  return ["bad", `Nothing has come from it. To talk, it must send to ${target} from ${origin}.`];
}

/** @param {Participant} participant @param {SessionEvent[]} events @returns {Finding} */
function lastPress({ status, controlling, talk_on_audio: talksOnAudio }, events) {
  if (status.state === "relayed") {
    return controlling
      ? ["calm", `The controlling node at ${controlling.rtp} decides. Look there.`]
      : ["bad", "It is in no call, so nothing is relayed."];
  }
  const outcomes = events.filter(({ type }) => OUTCOMES.includes(type));
  const [before, last] = [outcomes.at(-2), outcomes.at(-1)];
  if (last) {
    // A revoked burst often ends with a plain Release, and a denied handset may send all the same.
    const followsUp = last.revoke_cause || (last.cause === "no_permission" && before?.type === "denied");
    const story = followsUp && before ? [before, last] : [last];
    const told = story.map(describeEvent);
    const text = told.map(([sentence]) => sentence).join(" It ");
    const hint = last.packets === 0 && status.rtp ? ` Audio is taken only from ${status.rtp}.` : "";
    return [told[0]?.[1] ?? "calm", `At ${timeOfDay(Date.parse(last.time))} it ${text}${hint}`];
  }
  if (status.max_priority === 0) return ["bad", "It may only listen: its priority is 0, or it is on hold."];
  if (!status.floor && !talksOnAudio) {
    return ["warn", "No floor address is known for it, so it talks only when it is granted the floor."];
  }
  return ["warn", "The session’s recent events hold no request from it."];
}

/** @param {Participant} participant @returns {Finding} */
function drops({ status: { packets, last_drop: drop } }) {
  if (!drop) return packets.received ? ["good", `No, none of ${count(packets.received)}.`] : ["calm", "None came."];
  const tone = drop.ago_ms < RECENT_MS && drop.reason !== "late" ? "bad" : "calm";
  const share = `${count(packets.dropped)} of ${count(packets.received)}`;
  return [tone, `${share}, the last ${ago(drop.ago_ms)} (${drop.reason}). ${explainDrop(drop.reason)}`];
}

/** @param {Participant} participant @returns {Finding} */
function reception({ status: { rtp, packets, report } }) {
  if (!rtp) return ["bad", "No. Its audio address is not known yet, so nothing is sent to it."];
  const sent = `It was sent ${counted(packets.sent, "packet")}`;
  if (!report) return ["calm", `${sent}, and has not reported on them.`];
  const { loss_percent: loss, jitter_ms: jitter } = report;
  const tone = loss >= BAD_LOSS_PERCENT || jitter >= BAD_JITTER_MS ? "bad" : "good";
  const lost = `${loss.toFixed(1)}% loss (${count(report.packets_lost)} in all)`;
  return [tone, `${sent}, and reports ${lost} and ${jitter.toFixed(1)} ms of jitter.`];
}
