// From a floor's events to what the timeline draws for each participant.

/**
 * @typedef {object} Stretch
 * @property {"talked" | "silent" | "waited" | "denied" | "revoked"} kind The last two take no time.
 * @property {number} from
 * @property {number} to
 * @property {SessionEvent} [event] The one that ended it.
 */

/** All that wait, for the floor or for the moderator. @param {Floor} floor */
export const requestsOn = (floor) => [...floor.queue, ...(floor.unconfirmed ?? [])];

/** When the burst began that a participant is still in. @param {SessionEvent[]} events @param {string} id */
export function grantTime(events, id) {
  const last = events.findLast(({ type, participant }) =>
    participant === id && (type === "granted" || type === "burst_ended"));
  return last?.type === "granted" ? Date.parse(last.time) : undefined;
}

/**
 * What has ended comes from the events, which say how long it took. What goes on comes from the
 * floor. So an event that was lost leaves a gap, and never a burst without an end.
 * @param {SessionEvent[]} events @param {Floor} floor @param {number} floorAt When `floor` was read.
 */
export function lanesOf(events, floor, floorAt) {
  /** @type {Map<string, Stretch[]>} */
  const lanes = new Map();
  /** @param {string} id @param {Stretch} stretch */
  const add = (id, stretch) => lanes.get(id)?.push(stretch) ?? lanes.set(id, [stretch]);
  /** @type {Map<string, number>} */
  const waitingSince = new Map();

  for (const event of events) {
    const { type, participant: id, waited_ms: waitedMs = 0, duration_ms: lastedMs = 0 } = event;
    if (id === null) continue;
    const to = Date.parse(event.time);
    const since = waitingSince.get(id);
    if (type === "queued" || type === "moderation_requested") waitingSince.set(id, since ?? to);
    if (type === "granted" || type === "dequeued" || type === "denied") {
      const from = type === "granted" ? to - waitedMs : (since ?? to);
      if (from < to) add(id, { kind: "waited", from, to, event });
      waitingSince.delete(id);
    }
    if (type === "burst_ended") {
      add(id, { kind: event.packets ? "talked" : "silent", from: to - lastedMs, to, event });
    }
    if (type === "denied" || type === "revoked") add(id, { kind: type, from: to, to, event });
  }

  for (const id of floor.talkers) {
    const isUnrecorded = !lanes.get(id)?.some(({ kind }) => kind === "talked" || kind === "silent");
    const oldest = events[0] ? Date.parse(events[0].time) : floorAt;
    const from = grantTime(events, id) ?? (isUnrecorded ? oldest : undefined);
    if (from !== undefined) add(id, { kind: "talked", from, to: floorAt });
  }
  for (const { participant, waiting_ms: waitingMs } of requestsOn(floor)) {
    add(participant, { kind: "waited", from: floorAt - waitingMs, to: floorAt });
  }
  return lanes;
}
