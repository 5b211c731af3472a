// Shows the page that the URL names.

import { askForToken } from "./api.js";
import { byId, patch, plain } from "./dom.js";
import { openOverview } from "./overview-page.js";
import { route } from "./route.js";
import { openSession } from "./session-page.js";

/**
 * @typedef {object} View
 * @property {() => Node[]} render
 * @property {() => void} onRoute The route has changed, within this page.
 */

/** @typedef {{paint: () => void, signal: AbortSignal}} Stage `signal` ends when the page is left. */

const page = byId("page");
/** @type {{session: string | undefined, view: View, life: AbortController} | undefined} */
let shown;
let isPaintDue = false;

/** Many changes between two frames cost one rendering. */
function paint() {
  if (isPaintDue) return;
  isPaintDue = true;
  requestAnimationFrame(() => {
    isPaintDue = false;
    patch(page, shown?.view.render() ?? []);
  });
}

const searchBox = () => page.querySelector("input");

function navigate() {
  const { session, search = "" } = route();
  if (!shown || shown.session !== session) {
    shown?.life.abort();
    page.replaceChildren();
    if (shown) page.focus();
    scrollTo(0, 0);
    const life = new AbortController();
    const stage = { paint, signal: life.signal };
    shown = { session, life, view: session ? openSession(session, stage) : openOverview(stage) };
    document.title = session ? `${plain(session)} – talkburst` : "talkburst";
  }
  const box = searchBox();
  if (box && box !== document.activeElement) box.value = search;
  shown.view.onRoute();
  paint();
}

addEventListener("hashchange", navigate);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  searchBox()?.select();
  searchBox()?.focus();
});
byId("token").onclick = () => askForToken("It replaces the token that this tab has.");
navigate();
