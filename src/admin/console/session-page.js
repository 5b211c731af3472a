// The page of one session.

import { h } from "./dom.js";
import { floorPanel } from "./floor-panel.js";
import { counted, protocolName, spaced } from "./format.js";
import { journalPanel } from "./journal.js";
import { participantPanel } from "./participant-panel.js";
import { rosterPanel } from "./roster-panel.js";
import { route } from "./route.js";
import { LiveSession } from "./session.js";
import { timelinePanel } from "./timeline-panel.js";
import { badge, empty, foreign, muted } from "./widgets.js";

/** @param {string} id @param {import("./main.js").Stage} stage @returns {import("./main.js").View} */
export function openSession(id, stage) {
  const session = new LiveSession(id, stage);
  const zoom = { spanMs: 0, paint: stage.paint };
  let chosen = route().participant;
  return {
    onRoute() {
      session.refresh();
      if (chosen === route().participant) return;
      chosen = route().participant;
      stage.paint();
      requestAnimationFrame(showChosen);
    },
    render() {
      if (!session.settings) {
        const missing = "There is no such session. It will be shown here if it is created.";
        return [heading(session), empty(session.isGone ? missing : "Looking…")];
      }
      const { floor } = session;
      const row = (/** @type {string} */ kind, /** @type {Node[]} */ ...panels) =>
        h("div", { class: `columns ${kind}`, "data-key": kind }, panels);
      return [
        heading(session),
        ...(chosen ? [participantPanel(session, chosen)] : []),
        ...(floor ? [row("now", floorPanel(session, floor), timelinePanel(session, floor, zoom))] : []),
        row("members", rosterPanel(session), journalPanel(session, chosen)),
      ];
    },
  };
}

/** The operator has opened or closed a participant, so the keyboard goes there too. */
function showChosen() {
  const target = document.querySelector(".participant h2") ?? document.querySelector("h1");
  if (!(target instanceof HTMLElement)) return;
  target.focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** @param {LiveSession} session */
function heading({ id, settings, isGone }) {
  const facts = settings && [
    protocolName(settings.protocol),
    settings.role === "participating" && "participating",
    settings.call_kind && settings.call_kind !== "normal" && `${spaced(settings.call_kind)} call`,
    counted(settings.participants, "participant"),
    `worker ${settings.worker}`,
  ];
  return h("div", { class: "heading" },
    h("h1", { tabindex: -1, title: id }, h("a", { href: "#" }, "Sessions"), muted(" / "), foreign(id)),
    h("p", {},
      settings && isGone && badge("Ended", "bad"),
      h("span", { class: "muted" },
        facts?.filter(Boolean).join(" · "),
        settings?.node && [" of ", foreign(settings.node)],
        settings?.moderator && [" · moderated by ", foreign(settings.moderator)])));
}
