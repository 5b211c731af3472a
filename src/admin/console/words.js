// The API's states, causes and reasons in plain words. A newer server's are shown as they come.

import { count, counted, duration, spaced } from "./format.js";

/** @typedef {import("./widgets.js").Tone} Tone */

/** @type {Record<string, string>} */
const DROPS = {
  too_large: "It was longer than max-datagram-bytes.",
  unknown_source: "It came from no participant’s address: a NAT, or a wrong address in signalling.",
  malformed: "It was not valid RTP, RTCP or a keep-alive.",
  authentication: "It was not protected with the SRTP key that was signalled.",
  replay: "It was an SRTP packet that had been seen before, or was too old.",
  payload_type: "It had a payload type that the SDP did not agree to.",
  wrong_address: "It was audio from the floor address, or a floor message from the audio address.",
  unknown_message: "It was a floor message of an unknown kind, or of the other protocol.",
  unexpected_message: "It was a message that only a server or a moderator sends.",
  not_permitted: "It was audio from someone who did not have the floor.",
  late: "It came just after its burst had ended. A few of these are normal.",
  no_call: "It came from a client that is in no call.",
  media_rate: "Its sender sent media faster than media-rate allows.",
  floor_rate: "Its sender sent floor messages faster than floor-rate allows.",
  overload: "The worker was overloaded, and shed it.",
  early_media_full: "Nobody had joined yet, and the buffer for early speech was full.",
  abandoned: "It was still waiting when its session or its burst ended.",
};

/** @type {Record<string, [string, Tone]>} */
const STATES = {
  listening: ["Listening", "calm"],
  talking: ["Talking", "good"],
  releasing: ["Releasing", "good"],
  revoked: ["Revoked", "bad"],
  queued: ["Queued", "warn"],
  awaiting_moderator: ["Moderation", "warn"],
  retry_after: ["Must wait", "warn"],
  relayed: ["Relayed", "calm"],
  idle: ["Idle", "calm"],
  taken: ["Talking", "good"],
  pending_release: ["Releasing", "good"],
  pending_revoke: ["Revoked", "bad"],
};

/** By the event's type and cause. @type {Record<string, Record<string, string>>} */
const CAUSES = {
  denied: {
    taken: "someone else had it, and this handset does not queue",
    alone: "nobody else was in the session",
    retry_after: "the penalty for talking too long (T9) was still running",
    listen_only: "this participant may only listen",
    rejected: "the moderator rejected the request",
    moderator_timeout: "the moderator did not decide in time",
    not_authorized: "it may not ask for someone else",
    unknown_target: "it asked for someone who is not in the session",
    queue_full: "the queue was full",
  },
  dequeued: {
    cancelled: "the request was withdrawn",
    operator: "an operator removed the request",
    denied: "the request was denied",
    left: "the participant left",
    unpermitted_media: "it sent audio while it waited",
  },
  revoked: {
    alone: "everyone else had left",
    too_long: "the burst was longer than allowed (T2)",
    no_permission: "it had no permission to send",
    pre_empted: "a request of a higher priority pre-empted it",
    operator: "an operator took the floor",
  },
  burst_ended: {
    released: "let go",
    silence: "fell silent (T1)",
    revoked: "was cut off",
    left: "left",
    session_ended: "the session ended",
  },
  moderation_timed_out: {
    no_answer: "the moderator’s handset did not answer",
    no_decision: "nobody decided in time",
  },
  left: { deleted: "removed through the API", unpermitted_media: "it kept sending without the floor" },
  session_ended: {
    deleted: "it was deleted through the API",
    inactivity: "nobody talked for too long (T4)",
    expired: "nothing was heard of it for too long",
  },
  connect_failed: { busy: "it was busy", not_accepted: "it declined", no_answer: "it did not answer" },
};

/**
 * Each follows the participant's name, if the event has one.
 * @type {Record<string, (event: SessionEvent, cause: string) => [string, Tone]>}
 */
const SENTENCES = {
  session_created: () => ["The session was created.", "calm"],
  session_ended: (_, cause) => [`The session ended: ${cause}.`, "bad"],
  joined: () => ["joined.", "calm"],
  left: (_, cause) => [`left: ${cause}.`, "calm"],
  address_learned: ({ flow, address }) => [`was found at ${address} (${flow}).`, "calm"],
  requested: ({ priority }) => [`asked for the floor, at priority ${priority}.`, "calm"],
  granted: ({ waited_ms: ms }) => [`got the floor${ms ? ` after ${duration(ms)}` : ""}.`, "good"],
  denied: (_, cause) => [`was denied the floor: ${cause}.`, "bad"],
  queued: ({ position = 0 }) => [`was queued at position ${count(position)}.`, "warn"],
  dequeued: (_, cause) => [`left the queue: ${cause}.`, "warn"],
  revoked: (_, cause) => [`was told to stop: ${cause}.`, "bad"],
  burst_ended: ({ duration_ms: ms = 0, packets = 0 }, cause) => packets
    ? [`talked for ${duration(ms)} (${counted(packets, "packet")}) and ${cause}.`, "good"]
    : [`had the floor for ${duration(ms)}, but no audio arrived.`, "bad"],
  idle: () => ["The floor became free.", "calm"],
  inactive: () => ["Nobody has talked for a while (T4).", "calm"],
  moderation_requested: () => ["began to wait for the moderator.", "warn"],
  moderation_timed_out: (_, cause) => [`waited for the moderator in vain: ${cause}.`, "warn"],
  confirmed: () => ["was let into the queue by the moderator.", "warn"],
  approved: () => ["was approved to talk.", "good"],
  connected: () => ["accepted the call.", "good"],
  connect_failed: (_, cause) => [`was not connected: ${cause}.`, "bad"],
  disconnected: () => ["was disconnected from the call.", "calm"],
  missed: () => ["Some events before this may be missing.", "warn"],
};

/** @param {string} reason */
export const explainDrop = (reason) => DROPS[reason] ?? "";

/** Of a participant or a floor. @param {string} state @returns {[string, Tone]} */
export const describeState = (state) => STATES[state] ?? [spaced(state), "calm"];

/** @param {SessionEvent} event @returns {[string, Tone]} */
export function describeEvent(event) {
  const { type, cause = "" } = event;
  const words = CAUSES[type]?.[cause] ?? spaced(cause);
  return SENTENCES[type]?.(event, words) ?? [`${spaced(type)}${words && `: ${words}`}.`, "calm"];
}
