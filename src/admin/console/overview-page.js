// The first page: the node, and its sessions to search among.

import { get, sessionPath } from "./api.js";
import { h } from "./dom.js";
import { count, protocolName } from "./format.js";
import * as panels from "./node-panels.js";
import { Pager } from "./pager.js";
import { poll } from "./poll.js";
import { href, route } from "./route.js";
import { badge, empty, foreign, muted, panel, searchBox, table } from "./widgets.js";
import { describeState } from "./words.js";

const NODE_MS = 2000;
const SESSIONS_MS = 2000;
/** A search reads every session or participant of the cluster. */
const SEARCH_MS = 15_000;

/** @param {import("./main.js").Stage} stage @returns {import("./main.js").View} */
export function openOverview(stage) {
  const vitals = new panels.Vitals();
  /** @type {Cluster | undefined} */
  let cluster;
  poll(async () => {
    await vitals.load();
    cluster = vitals.node?.name ? await get("v1/cluster") : undefined;
  }, { ...stage, everyMs: NODE_MS });

  const all = sessionList("Sessions", undefined, stage);
  const byMember = sessionList("Sessions with such a user", "participant", stage);
  const byId = sessionList("Sessions with such an id", "search", stage);
  return {
    onRoute: () => [all, byMember, byId].forEach((list) => list.onRoute()),
    render: () => [
      panels.nodeHeading(vitals),
      panels.nodeFigures(vitals),
      h("div", { class: "columns overview" },
        h("div", { class: "stack" },
          searchBox("Find a user or a session"),
          (route().search ? [byId, byMember] : [all]).map((list) => list.render())),
        h("div", { class: "stack" },
          panels.workersPanel(vitals),
          panels.dropsPanel(vitals),
          cluster && panels.clusterPanel(cluster))),
    ],
  };
}

/**
 * @param {string} title
 * @param {"search" | "participant" | undefined} filter Absent for the list that is shown without a search.
 * @param {import("./main.js").Stage} stage
 */
function sessionList(title, filter, stage) {
  /** @type {Pager<Session>} */
  const pager = new Pager();
  const applyRoute = () => pager.search(filter ? { [filter]: route().search } : {});
  applyRoute();
  const hurry = poll(async () => {
    if (Boolean(filter) === Boolean(route().search)) await pager.load(sessionPath());
  }, { ...stage, everyMs: filter ? SEARCH_MS : SESSIONS_MS });

  const nothing = filter ? "None." : "There are no sessions here.";
  return {
    onRoute() {
      applyRoute();
      hurry();
    },
    render() {
      const search = filter === "participant" ? route().search : undefined;
      const rows = (pager.items ?? []).map((session) => sessionRow(session, search));
      return panel(`sessions by-${filter ?? "order"}`, title, [pager.controls(hurry)],
        pager.items && table([["Session", "name"], ["Floor", "floor"], ["Waiting", "number wide"],
          ["Members", "number"], ["Where", "where wide"]], rows, pager.edition),
        !rows.length && empty(pager.items ? nothing : "Looking…"));
    },
  };
}

/** @param {Session} session @param {string | undefined} search For the user, once the session is open. */
function sessionRow({ id, status, protocol, participants, node, worker }, search) {
  const link = h("a", { href: href({ session: id, search }), title: id }, foreign(id));
  const state = badge(...describeState(status?.state ?? "relayed"));
  const cells = [
    [link, " ", h("span", { class: "muted wide" }, protocolName(protocol))],
    [state, " ", h("span", { class: "wide" }, foreign(status?.talkers.join(", ") ?? ""))],
    status?.queued ? count(status.queued) : muted("–"),
    count(participants),
    muted(node ? foreign(node) : `worker ${worker}`),
  ];
  return { key: id, cells };
}
