// What the console says about itself: whether it is live, and how an action went.
// The notices float over the page, so that they move nothing.

import { byId, plain } from "./dom.js";

const OUTCOME_MS = 8000;

/** The failure of each poll whose last round failed. @type {Map<object, string>} */
const troubles = new Map();
let outcomeTimer = 0;

/** Screen readers repeat a live region that is written again. @param {string} id @param {string} text */
function write(id, text) {
  if (byId(id).textContent !== plain(text)) byId(id).textContent = plain(text);
}

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {object} source @param {unknown} [error] Absent if all is well with `source`. */
export function noteHealth(source, error) {
  if (error) troubles.set(source, causeOf(error));
  else troubles.delete(source);
  const [cause] = troubles.values();
  write("connection", cause ? "Out of date" : "Live");
  byId("connection").className = `badge ${cause ? "bad" : "good"}`;
  write("trouble", cause ? `Not up to date, and trying again: ${cause}` : "");
}

/** @param {string} text @param {"good" | "bad"} tone */
export function announce(text, tone) {
  write("outcome", text);
  byId("outcome").className = tone;
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => write("outcome", ""), OUTCOME_MS);
}
