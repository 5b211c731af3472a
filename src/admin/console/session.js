// All that the console knows of the session that is shown, kept up to date.

import { get, getIfThere, hasStatus, serverNow, sessionPath } from "./api.js";
import { Pager } from "./pager.js";
import { poll } from "./poll.js";
import { amend, route } from "./route.js";
import { follow } from "./stream.js";

const REFRESH_MS = 1000;
const MAX_EVENTS = 2000;
/** Participants beyond the page that is shown are named by their ids until they are looked up. */
const LOOKUPS_A_ROUND = 6;
const MAX_NAMES = 20_000;

export class LiveSession {
  /** Stays as it was last seen once the session is gone. @type {Session | undefined} */
  settings;
  /** When it was first found not to exist. @type {number | undefined} */
  goneAt;
  /** Absent in a participating session. @type {Floor | undefined} */
  floor;
  floorName = "speech";
  /** When `floor` was read. */
  floorAt = 0;
  /** @type {Pager<Participant>} */
  roster = new Pager();
  /**
   * The one that the route names. Null if it is not in the session.
   * @type {{id: string, participant: Participant | null} | undefined}
   */
  chosen;
  /** Oldest first. @type {SessionEvent[]} */
  events = [];

  /** @type {Map<string, string>} */
  #names = new Map();
  /** @type {Set<string>} */
  #unnamed = new Set();
  #needsHistory = true;
  #isFirstRound = true;

  /** @param {string} id @param {import("./main.js").Stage} stage */
  constructor(id, stage) {
    this.id = id;
    this.refresh = poll(() => this.#load(stage), { ...stage, everyMs: REFRESH_MS });
    const onGap = () => {
      this.#needsHistory = true;
      this.refresh();
    };
    /** @param {SessionEvent} event */
    const onEvent = (event) => {
      if (event.type === "missed") onGap();
      if (event.type === "joined") this.#names.delete(event.participant ?? "");
      this.#note([event]);
      this.refresh();
    };
    void follow(id, { onGap, onEvent }, stage.signal);
  }

  get isGone() {
    return this.goneAt !== undefined;
  }

  /** The events of the floor that is shown. */
  get floorEvents() {
    return this.events.filter((event) => event.floor === this.floorName);
  }

  /** @param {string} id */
  nameOf(id) {
    if (!this.#names.has(id)) this.#unnamed.add(id);
    return this.#names.get(id) ?? id;
  }

  /** @param {import("./main.js").Stage} stage */
  async #load({ signal, paint }) {
    try {
      /** @type {Session} */
      const settings = await get(sessionPath(this.id));
      if (route().session !== this.id) return;
      this.roster.search({ search: route().search });
      await Promise.all([
        this.#loadFloor(settings),
        this.roster.load(sessionPath(this.id, "participants")),
        this.#loadChosen(),
        this.#loadHistory(),
      ]);
      this.settings = settings;
      this.goneAt = undefined;
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
      this.goneAt ??= serverNow();
      this.#needsHistory = true;
      return;
    }
    this.roster.items?.forEach(({ id, name }) => this.#names.set(id, name || id));
    if (this.#isFirstRound && !signal.aborted) this.#openSoleMatch();
    this.#isFirstRound = false;
    paint();
    await this.#lookUpNames();
  }

  /** @param {Session} settings */
  async #loadFloor({ role, floors = {} }) {
    const { floor = "" } = route();
    const name = Object.hasOwn(floors, floor) ? floor : "speech";
    const path = sessionPath(this.id, "floors", name);
    this.floor = role === "participating" ? undefined : await get(path);
    this.floorName = name;
    this.floorAt = serverNow();
  }

  async #loadChosen() {
    const id = route().participant;
    if (!id) return;
    this.chosen = { id, participant: await getIfThere(sessionPath(this.id, "participants", id)) };
  }

  async #loadHistory() {
    if (!this.#needsHistory) return;
    this.#needsHistory = false;
    try {
      /** @type {Page<SessionEvent>} */
      const { items } = await get(sessionPath(this.id, "history"));
      const known = new Set(items.map(fingerprint));
      const others = this.events.filter((event) => !known.has(fingerprint(event)));
      this.events = [...items, ...others].sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
      this.#note([]);
    } catch (error) {
      this.#needsHistory = true;
      throw error;
    }
  }

  /** The history and the stream overlap. @param {SessionEvent[]} events */
  #note(events) {
    const isNew = (/** @type {SessionEvent} */ event) =>
      !this.events.some((it) => it.time === event.time && fingerprint(it) === fingerprint(event));
    this.events.push(...events.filter(isNew));
    this.events.splice(0, this.events.length - MAX_EVENTS);
  }

  /** Whoever comes from a search for a user wants to see that user. */
  #openSoleMatch() {
    const [match, another] = this.roster.items ?? [];
    const { search, participant } = route();
    if (search && !participant && match && !another) amend({ participant: match.id, search: "" });
  }

  async #lookUpNames() {
    if (this.#names.size > MAX_NAMES) this.#names.clear();
    const ids = [...this.#unnamed].filter((id) => !this.#names.has(id)).slice(0, LOOKUPS_A_ROUND);
    this.#unnamed.clear();
    await Promise.allSettled(ids.map(async (id) => {
      /** @type {Participant | null} */
      const participant = await getIfThere(sessionPath(this.id, "participants", id));
      this.#names.set(id, participant?.name || id);
    }));
  }
}

/** @param {SessionEvent} event */
const fingerprint = ({ time, type, participant, floor }) => JSON.stringify([time, type, participant, floor]);
