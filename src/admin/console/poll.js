// Repeats a reading for as long as its page is shown.

import { noteHealth } from "./notices.js";

/** However many events come, a reading is not repeated sooner than this. */
const LEAST_GAP_MS = 200;
/** A slow server is given this many times as long to rest as it took to answer. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 5000;
const RETRY_MS = 2000;

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Waits while the tab is in the background. */
export async function untilVisible() {
  while (document.hidden) {
    await new Promise((resolve) => {
      document.addEventListener("visibilitychange", resolve, { once: true });
    });
  }
}

/**
 * Runs `read` and then `paint`, one round at a time. Gives a function that brings the next one forward.
 * @param {() => Promise<unknown>} read
 * @param {{everyMs: number, paint: () => void, signal: AbortSignal}} options
 */
export function poll(read, { everyMs, paint, signal }) {
  let hurry = () => {};
  const repeat = async () => {
    while (!signal.aborted) {
      const hurried = new Promise((resolve) => (hurry = () => resolve(undefined)));
      const began = performance.now();
      const error = await read().then(() => undefined, (cause) => cause);
      if (signal.aborted) return;
      noteHealth(read, error);
      paint();
      const rest = Math.min((performance.now() - began) * REST_FACTOR, LONGEST_REST_MS);
      const pause = sleep(error ? RETRY_MS : Math.max(everyMs, rest));
      await Promise.all([sleep(LEAST_GAP_MS), Promise.race([pause, hurried])]);
      await untilVisible();
    }
  };
  signal.addEventListener("abort", () => noteHealth(read));
  void repeat();
  return () => hurry();
}
