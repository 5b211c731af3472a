// Watching a floor, and acting on it.

import assert from "node:assert/strict";
import { button, eventually, open, panel, shows } from "./browser.js";
import { Server } from "./server.js";

/** Clicks, and takes the pointer away, which would hold the rows still. */
async function click(page, name, scope = "Floor") {
  await button(panel(page, scope), name).click();
  await page.mouse.move(0, 0);
}

const lane = (page, name) => panel(page, "Timeline").getByRole("img", { name, exact: true });

export default {
  async "grants, revokes and dequeues, and draws what happened"(t) {
    const server = await Server.start(t);
    const [ann, ben, cat] = await server.group("crew", ["Ann", "Ben", "Cat"]);
    const page = await open(t, server, { session: "crew" });
    const floor = panel(page, "Floor");
    await click(page, "Grant Ann", "Participants");
    await shows(floor, "Talking Ann");
    ann.speak(4);
    ben.press();
    cat.press();
    await shows(floor, /Talking Ann .* Queued 1 Ben .* Queued 2 Cat/);

    await click(page, "Dequeue Ben");
    await shows(floor, "Queued 1 Cat", "1 waiting");
    await click(page, "Revoke Ann");
    await shows(floor, "Revoked Ann");
    ann.release();
    await shows(floor, "Talking Cat");
    cat.release();

    await shows(panel(page, "Events"), /Ann talked for .* \(4 packets\)/, "Ben left the queue: an operator",
      /Cat had the floor for .* but no audio arrived/);
    await lane(page, "Talked: 1, Revoked: 1").waitFor();
    await lane(page, "Waited: 1, No audio: 1").waitFor();
    const [talked, waited] = await Promise.all(["talked", "waited"].map((kind) =>
      page.locator(`.lane .${kind}`).last().boundingBox()));
    assert.ok(talked.x <= waited.x + 1 && waited.x < talked.x + talked.width, "Cat waits while Ann talks");
    assert.ok(talked.y + talked.height < waited.y, "each keeps to a lane");

    const events = await panel(page, "Events").getByRole("listitem").allInnerTexts();
    await page.reload();
    await eventually(async () => {
      assert.deepEqual(await panel(page, "Events").getByRole("listitem").allInnerTexts(), events);
    });
  },

  async "confirms, approves and rejects"(t) {
    const server = await Server.start(t);
    const settings = { moderator: "mod", moderation: { repeat_ms: 60_000 } };
    const [ann, ben] = await server.group("crew", ["Ann", "Ben", "Mod"], settings);
    const page = await open(t, server, { session: "crew" });
    const floor = panel(page, "Floor");
    ann.press("Gate is shut");
    ben.press();
    await shows(floor, "Asking Ann", "Gate is shut", "Asking Ben");

    await click(page, "Confirm Ann");
    await shows(floor, /Queued 1 Ann .* not approved/);
    await click(page, "Reject Ben");
    await page.getByLabel("Reason (optional)").fill("Not now");
    await page.keyboard.press("Enter");
    await eventually(() => assert.ok(ben.received.some((datagram) => datagram.includes("Not now"))));
    await click(page, "Approve Ann");
    await shows(floor, "Talking Ann");
    await lane(page, "Waited: 1, Denied: 1").waitFor();
  },

  async "shows several floors, several talkers and a participating session"(t) {
    const server = await Server.start(t);
    await server.create("crew", { floors: { speech: ["audio"], camera: ["video"] }, max_talkers: 2 });
    for (const [n, name] of ["Ann", "Ben", "Cat"].entries()) {
      const [video, camera] = [0, 1].map((offset) => `${server.ip}:${5000 + 2 * n + offset}`);
      await server.join("crew", name, { streams: { video }, floors: { camera } });
    }
    const page = await open(t, server, { session: "crew" });
    await click(page, "Grant Ann", "Participants");
    await click(page, "Grant Ben", "Participants");
    await shows(panel(page, "Floor"), /Talking Ann .* Talking Ben/);
    await click(page, "Revoke Ben");
    await shows(panel(page, "Events"), "Ben was told to stop");
    assert.equal((await server.floor("crew")).state, "taken");

    await page.getByLabel("Floor shown").selectOption("camera");
    await shows(panel(page, "Floor"), "The floor is free");
    await click(page, "Grant Cat", "Participants");
    await shows(panel(page, "Floor"), "Talking Cat");
    assert.deepEqual((await server.floor("crew", "camera")).talkers, ["Cat"]);

    await server.call("PUT", ["edge"], { role: "participating" });
    await server.join("edge", "dan", { queuing: undefined });
    await page.goto(`${server.url}#session=edge&participant=dan`);
    await shows(panel(page, "Participant"), "Relayed", "It is in no call");
    assert.equal(await page.getByRole("button", { name: "Grant" }).count(), 0);
  },
};
