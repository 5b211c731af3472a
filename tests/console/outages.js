// Sessions that end, servers that go away, and clusters.

import assert from "node:assert/strict";
import { button, link, open, panel, shows } from "./browser.js";
import { launch, privateLoopback, Server } from "./server.js";

export default {
  async "follows a session that is created, ends and is created again"(t) {
    const server = await Server.start(t);
    const page = await open(t, server, { session: "crew" }, { expected: /404/ });
    await shows(page.getByRole("main"), "There is no such session");
    const [ann] = await server.group("crew", ["Ann", "Ben"]);
    ann.press();
    await shows(panel(page, "Floor"), "Talking Ann");

    await server.call("DELETE", ["crew"]);
    await shows(page.getByRole("main"), "The session has ended", "it was deleted through the API", "Ann got the floor");
    assert.ok(await button(page, "Grant Ben").isDisabled());

    await server.group("crew", ["Cat"]);
    await shows(panel(page, "Participants"), /Cat \S+ Listening/);
  },

  async "says that the server is away, and carries on when it is back"(t) {
    const server = await Server.start(t);
    await server.group("crew", ["Ann"]);
    const page = await open(t, server, { session: "crew" }, { expected: /net::ERR_|404/ });
    await shows(panel(page, "Events"), "Ann joined");

    await server.kill();
    await shows(page.getByRole("alert"), "does not answer");
    await server.run();
    const [ben] = await server.group("crew", ["Ben", "Cat"]);
    await shows(panel(page, "Events"), /Cat joined.* Ben joined.* Ann joined/);
    ben.press();
    await shows(panel(page, "Events"), "Ben got the floor");
    await shows(page.locator("#connection"), "Live");
  },

  async "resumes a broken stream behind the last event that it had"(t) {
    const server = await Server.start(t);
    await server.group("crew", ["Ann"]);
    const page = await open(t, server, { session: "crew" }, { expected: /net::ERR_/ });
    await shows(panel(page, "Events"), "Ann joined");
    await server.join("crew", "ben");
    await shows(panel(page, "Events"), "ben joined");

    const resumed = page.waitForRequest((request) => "last-event-id" in request.headers());
    await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
    await server.join("crew", "cat");
    await resumed;

    await shows(panel(page, "Events"), /^Events \S+ cat joined. \S+ ben joined. \S+ Ann joined/);
  },

  async "shows a cluster from its standby"(t) {
    const ip = privateLoopback();
    await launch(t, "redis-server", ["--bind", ip, "--port", "16379", "--save", "", "--protected-mode", "no"], /Ready/);
    const flags = ["--store", `redis://${ip}:16379`, "--lease-ms", "10000", "--node"];
    const active = await Server.start(t, { flags: [...flags, "north"] });
    const standby = await Server.start(t, { flags: [...flags, "spare", "--standby", "true"] });
    const [ann] = await active.group("crew", ["Ann", "Ben"]);
    const page = await open(t, standby);
    await shows(page.getByRole("main"), "Node spare Standby", "This node stands by", /north north Open/,
      "Standing by: spare");

    await link(page, "crew").click();
    await shows(page.getByRole("main"), "of north", "Ben joined");
    ann.press();
    await button(page, "Revoke Ann").click();
    await shows(panel(page, "Events"), "Ann was told to stop");
  },
};
