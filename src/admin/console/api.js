// Calls to the control API, with the token, and the server's clock as its replies show it.

import { ask } from "./ask.js";
import { byId } from "./dom.js";

const TOKEN_KEY = "talkburst-token";
const TIMEOUT_MS = 15_000;
/** `Date` counts whole seconds, and the server renews it once a second. */
const DATE_ERROR_MS = 3000;

export class ApiError extends Error {
  /** @param {number} status 0 if there was no answer. @param {string} detail @param {string} [field] */
  constructor(status, detail, field) {
    super(detail);
    this.status = status;
    this.field = field;
  }
}

/** @param {unknown} error @param {number} status */
export const hasStatus = (error, status) => error instanceof ApiError && error.status === status;

/** @type {Promise<void> | undefined} */
let question;
let hasDeclined = false;
let clockOffsetMs = 0;

const token = () => sessionStorage.getItem(TOKEN_KEY);

/** The operator's clock may be wrong, and events bear the server's. */
export const serverNow = () => Date.now() + clockOffsetMs;

/** All the calls that need a token wait for one question. @param {string} text */
export function askForToken(text) {
  const asking = { title: "Token", text: [text], label: "API token", verb: "Use token" };
  question ??= ask({ ...asking, isSecret: true }).then((answer) => {
    if (answer) sessionStorage.setItem(TOKEN_KEY, answer);
    hasDeclined = !answer;
    question = undefined;
  });
  return question;
}

/** Relative, so that a proxy may serve the console under a prefix. @param {string[]} segments */
export function sessionPath(...segments) {
  if (segments.some((segment) => segment === "." || segment === "..")) {
    throw new ApiError(422, "A browser cannot put the id “.” or “..” in a path. Use talkburst ctl.");
  }
  return ["v1/sessions", ...segments.map(encodeURIComponent)].join("/");
}

/**
 * Gives a successful response, whose body is yet to be read.
 * @param {string} path
 * @param {{method?: string, body?: string, headers?: Record<string, string>, signal?: AbortSignal}} request
 */
export async function send(path, request) {
  for (;;) {
    const offered = token();
    const headers = { ...request.headers, ...(offered && { Authorization: `Bearer ${offered}` }) };
    const signal = request.signal ?? AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(path, { ...request, headers, signal }).catch(unreachable);
    noteClock(response);
    if (offered || response.status === 401) byId("token").hidden = false;
    if (response.ok) return response;

    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      const detail = problem.detail ?? `the server answered ${response.status}`;
      throw new ApiError(response.status, detail, problem.field);
    }
    if (token() !== offered) continue;
    if (hasDeclined) throw new ApiError(401, "This server needs a token. Choose “Change token”.");
    await askForToken(offered
      ? "The server did not accept that token."
      : "This server needs a token. It is kept for this tab only.");
  }
}

/** @param {string} path @param {Record<string, string | undefined>} query */
export async function get(path, query = {}) {
  const given = new URLSearchParams();
  Object.entries(query).forEach(([name, value]) => value && given.set(name, value));
  const response = await send(given.size ? `${path}?${given}` : path, {});
  return response.json().catch(unreachable);
}

/** Null in place of a 404. @param {string} path */
export function getIfThere(path) {
  return get(path).catch((error) => (hasStatus(error, 404) ? null : Promise.reject(error)));
}

/** @returns {never} */
function unreachable() {
  throw new ApiError(0, "The server does not answer.");
}

/** @param {Response} response */
function noteClock(response) {
  const offset = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  // A reply can only seem older than it is, unless one of the clocks was set.
  if (offset > clockOffsetMs || offset < clockOffsetMs - DATE_ERROR_MS) clockOffsetMs = offset;
}
