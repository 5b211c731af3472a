// One session's server-sent events. EventSource cannot send a token, so this reads them with fetch.

import { send } from "./api.js";
import { sleep, untilVisible } from "./poll.js";

const RETRY_MS = 1000;
/** The server sends at least an id every 15 s, so a longer silence is a connection that has died. */
const SILENCE_MS = 40_000;

/**
 * @typedef {object} Reader
 * @property {() => void} onGap Events before this moment may not have been given.
 * @property {(event: SessionEvent) => void} onEvent
 */

/**
 * Reconnects until `signal` ends it. A tab in the background lets go of its connection, because a
 * browser opens only six to one server.
 * @param {string} session @param {Reader} reader @param {AbortSignal} signal
 */
export async function follow(session, reader, signal) {
  const place = { lastId: "" };
  await untilVisible();
  while (!signal.aborted) {
    const connection = new AbortController();
    const hangUp = () => connection.abort();
    signal.addEventListener("abort", hangUp, { signal: connection.signal });
    document.addEventListener("visibilitychange", hangUp, { signal: connection.signal });
    // The polls tell the operator of a server that is away.
    await read(session, place, reader, connection).catch(() => {});
    hangUp();
    await sleep(RETRY_MS);
    await untilVisible();
  }
}

/**
 * @param {string} session @param {{lastId: string}} place @param {Reader} reader
 * @param {AbortController} connection
 */
async function read(session, place, reader, connection) {
  const { body } = await send(`v1/events?${new URLSearchParams({ session })}`, {
    headers: place.lastId ? { "Last-Event-ID": place.lastId } : {},
    signal: connection.signal,
  });
  if (!body) return;
  if (!place.lastId) reader.onGap();
  const chunks = body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const watchdog = setTimeout(() => connection.abort(), SILENCE_MS);
    const { value } = await chunks.read().finally(() => clearTimeout(watchdog));
    if (value === undefined) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      place.lastId = field(block, "id") ?? place.lastId;
      const data = field(block, "data");
      if (data) reader.onEvent(JSON.parse(data));
    }
  }
}

/** @param {string} block @param {string} name */
function field(block, name) {
  const line = block.split("\n").find((it) => it.startsWith(`${name}:`));
  return line?.slice(name.length + 1).trim();
}
