// What the operator can do to a floor, as buttons.

import { ApiError, send, sessionPath } from "./api.js";
import { ask } from "./ask.js";
import { announce, causeOf } from "./notices.js";
import { button, foreign } from "./widgets.js";

/** @typedef {import("./session.js").LiveSession} LiveSession */
/** @typedef {keyof typeof CALLS} Verb */

/** The path behind the floor's, for a participant, and what is said once it is done. */
const CALLS = {
  Grant: { path: () => ["grant"], done: "The floor goes to" },
  Revoke: { path: () => ["revoke"], done: "Revoked the floor from" },
  Dequeue: { path: (/** @type {string} */ id) => ["queue", id], done: "Removed the request of" },
  Confirm: { path: inQueue("confirm"), done: "Confirmed the request of" },
  Approve: { path: inQueue("approve"), done: "Approved the request of" },
  Reject: { path: inQueue("reject"), done: "Rejected the request of" },
};

/** @param {string} call */
function inQueue(call) {
  return (/** @type {string} */ id) => ["queue", id, call];
}

/** @param {LiveSession} session @param {Verb} verb @param {string} participant */
export function actionButton(session, verb, participant, isPossible = true) {
  const floor = session.floorName;
  const action = isPossible && !session.isGone && (() => void act(session, floor, verb, participant));
  return button(verb, action, session.nameOf(participant));
}

/** @param {LiveSession} session @param {string} floor @param {Verb} verb @param {string} participant */
async function act(session, floor, verb, participant) {
  const name = session.nameOf(participant);
  // Revoke always names its talker, who may have changed since the page showed it.
  /** @type {object} */
  let body = verb === "Grant" || verb === "Revoke" ? { participant } : {};
  if (verb === "Reject") {
    const text = ["The handset of ", foreign(name), " is sent the reason."];
    const reason = await ask({ title: "Reject the request", text, label: "Reason (optional)", verb });
    if (reason === null) return;
    if (reason) body = { reason };
  }
  const headers = { "Content-Type": "application/json" };
  const request = verb === "Dequeue" ? { method: "DELETE" } : { method: "POST", headers, body: JSON.stringify(body) };
  try {
    const path = sessionPath(session.id, "floors", floor, ...CALLS[verb].path(participant));
    await (await send(path, request)).text();
    announce(`${CALLS[verb].done} ${name}`, "good");
  } catch (error) {
    const isReadOnly = error instanceof ApiError && error.status === 403 && error.field === "Authorization";
    const cause = isReadOnly ? "this token is read-only. Choose “Change token” to act." : causeOf(error);
    announce(`Could not ${verb.toLowerCase()}: ${cause}`, "bad");
  }
  session.refresh();
}
