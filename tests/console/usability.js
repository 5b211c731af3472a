// Text from handsets, narrow screens, the keyboard, and a page that holds still.

import assert from "node:assert/strict";
import { assertFitsWidth, button, eventually, link, open, panel, shows } from "./browser.js";
import { Server } from "./server.js";

const MARKUP = `<img src=x onerror="document.title='broken'"></td>&amp;`;
const NARROW = { viewport: { width: 360, height: 740 } };

const focusedName = (page) => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.innerText);

async function tabTo(page, name) {
  for (let presses = 0; (await focusedName(page)) !== name; presses++) {
    assert.ok(presses < 40, `Tab does not reach ${name}`);
    await page.keyboard.press("Tab");
  }
}

export default {
  async "keeps hostile text as text, within a screen of 360 px"(t) {
    const server = await Server.start(t);
    const session = `a/b?c#d&e=%41 ${MARKUP}${"W".repeat(90)}`;
    await server.create(session, { moderator: "__proto__" });
    const first = await server.join(session, `${MARKUP}/..`, { name: MARKUP, uri: "javascript:alert(1)" });
    const second = await server.join(session, "constructor", { name: `\u202eAnn\u2067${"W".repeat(150)}` });
    const page = await open(t, server, {}, { ...NARROW, colorScheme: "dark" });
    await link(page, session).waitFor();
    await assertFitsWidth(page);
    await link(page, session).click();
    first.press(`${MARKUP}\u202e`);
    second.press();
    await shows(panel(page, "Floor"), `${MARKUP}\\u{202e}`, "\\u{202e}Ann\\u{2067}");
    await button(page, `Approve ${MARKUP}`).click();
    await shows(panel(page, "Events"), `${MARKUP} got the floor`);
    await link(panel(page, "Participants"), MARKUP).click();
    await shows(panel(page, "Participant"), "javascript:alert(1)", `${MARKUP}/..`);

    await assertFitsWidth(page);
    assert.equal(await page.locator("main img, a:not([href^='#'])").count(), 0);
    assert.doesNotMatch(await page.content(), /\p{Bidi_Control}/u);
    assert.equal(await page.title(), `${session} – talkburst`);
  },

  async "is used by keyboard alone"(t) {
    const server = await Server.start(t);
    const [ann, ben] = await server.group("crew", ["Ann", "Ben"]);
    const page = await open(t, server);
    await link(page, "crew").waitFor();
    await page.keyboard.type("/ben");
    await link(panel(page, "Sessions with such a user"), "crew").waitFor();
    await tabTo(page, "crew");
    await page.keyboard.press("Enter");
    await button(page, "Grant Ann").waitFor();
    await eventually(async () => assert.equal(await focusedName(page), "Ben"));

    await tabTo(page, "Grant Ann");
    await page.keyboard.press("Space");
    await shows(panel(page, "Floor"), "Talking Ann");
    ben.press();
    await shows(panel(page, "Floor"), "Queued 1 Ben");
    assert.equal(await focusedName(page), "Grant Ann");

    await tabTo(page, "Revoke Ann");
    await page.keyboard.press("Enter");
    await shows(panel(page, "Floor"), "Revoked Ann");
    ann.release();
    await shows(panel(page, "Floor"), "Talking Ben");
    assert.equal(await focusedName(page), "Revoke Ann");
    assert.ok(await button(page, "Revoke Ann").isDisabled());
  },

  async "moves no button from under the pointer"(t) {
    const server = await Server.start(t);
    const [ann, ben, cat, dan] = await server.group("crew", ["Ann", "Ben", "Cat", "Dan"]);
    const page = await open(t, server, { session: "crew" });
    const floor = panel(page, "Floor");
    [ann, ben, cat, dan].forEach((handset) => handset.press());
    await shows(floor, "Queued 3 Dan");
    const targets = [button(floor, "Dequeue Cat"), button(panel(page, "Participants"), "Grant Dan")];
    await targets[0].hover();
    const places = () => Promise.all(targets.map((target) => target.boundingBox()));
    const before = await places();

    ann.release();
    await shows(floor, "Talking Ben");
    ben.release();
    await shows(floor, "Talking Cat", "1 waiting");
    assert.deepEqual(await places(), before);
    assert.ok(await targets[0].isDisabled());

    await page.mouse.move(0, 0);
    await shows(floor, /waiting Talking Cat .* Revoke Queued 1 Dan/);
  },

  async "draws the timeline by the server's clock"(t) {
    const server = await Server.start(t);
    const [ann] = await server.group("crew", ["Ann", "Ben"]);
    const page = await open(t, server);
    await page.clock.setSystemTime(Date.now() + 3 * 86_400_000);
    await link(page, "crew").click();
    ann.press();
    await shows(panel(page, "Floor"), /Talking Ann for [\d.]+ s/);
  },
};
