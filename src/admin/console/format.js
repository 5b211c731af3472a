// Numbers, durations and times, as people read them.

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const CLOCK = new Intl.DateTimeFormat("en", { timeStyle: "medium", hourCycle: "h23" });

/** @param {number} value */
export const count = (value) => WHOLE.format(value);

/** @param {number} value @param {string} noun */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number | undefined} perSecond */
export function rate(perSecond) {
  if (perSecond === undefined) return "–";
  return perSecond > 0 && perSecond < 1 ? "< 1" : count(perSecond);
}

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(ms, 0) / 1000;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/** @param {number} ms */
export const ago = (ms) => (ms < 1000 ? "just now" : `${duration(ms)} ago`);

/** In the operator's time zone. @param {number} time */
export const timeOfDay = (time) => CLOCK.format(time);

/** A word of the API for which the console has none better. @param {string} word */
export const spaced = (word) => word.replaceAll("_", " ");

/** @param {string} protocol */
export const protocolName = (protocol) => (protocol === "poc" ? "PoC" : protocol.toUpperCase());
