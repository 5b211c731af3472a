// From a complaint to its cause.

import assert from "node:assert/strict";
import { button, eventually, link, open, panel, shows } from "./browser.js";
import { launch, Server } from "./server.js";

export default {
  async "finds a user, and says why nobody heard them"(t) {
    const server = await Server.start(t);
    await server.group("other", ["Zoe"]);
    const [ann, ben] = await server.group("crew", ["Ann", "Ben", "Cat"]);
    const dave = await server.join("crew", "unit-4", { name: "Dave", queuing: false });
    const page = await open(t, server);
    ann.press();
    await shows(panel(page, "Sessions"), /crew PoC Talking ann/, /other PoC Idle/);
    ann.speak(5);
    dave.press();
    dave.speak(3);
    await shows(panel(page, "Dropped packets"), "not_permitted 3 in all", "did not have the floor");

    await page.getByRole("searchbox").fill("DAV");
    await link(panel(page, "Sessions with such a user"), "crew").click();
    const findings = panel(page, "Participant");
    await shows(findings, "Dave", "Its last packet came", "3 of 4", "audio from someone who did not have the floor",
      "was denied the floor: someone else had it", `${server.ip}:${dave.socket.address().port}`);

    ben.report(ann, { fraction: 0.25, lost: 7, jitterMs: 30 });
    await link(panel(page, "Participants"), "Ben").click();
    await shows(findings, "sent 5 packets", "25.0% loss (7 in all)", "30.0 ms of jitter");
    await link(panel(page, "Participants"), "Cat").click();
    await shows(findings, "Nothing has come from it");
    await page.goBack();
    await shows(findings, "Ben");
  },

  async "pages and searches sessions and a large group"(t) {
    const server = await Server.start(t);
    const numbers = Array.from({ length: 60 }, (_, n) => `${n}`.padStart(2, "0"));
    await Promise.all(numbers.map((n) => server.create(`s${n}`)));
    await Promise.all(numbers.map((n) => server.join("s59", `u${n}`, { name: `Unit ${n}` })));
    await server.call("POST", ["s59", "floors", "speech", "grant"], { participant: "u58" });
    const page = await open(t, server);
    const sessions = panel(page, "Sessions");
    for (const [turn, first] of [["Next", "s25"], ["Next", "s50"], ["Previous", "s25"]]) {
      await button(sessions, turn).click();
      await shows(sessions.getByRole("link").first(), first);
    }
    assert.equal(await sessions.getByRole("link").count(), 25);

    await page.getByRole("searchbox").fill("s59");
    await link(panel(page, "Sessions with such an id"), "s59").click();
    const roster = panel(page, "Participants");
    await shows(panel(page, "Floor"), "Talking Unit 58");
    await button(roster, "Next").click();
    await shows(roster.getByRole("link").first(), "Unit 25");
    await page.getByRole("searchbox").fill("unit 07");
    await eventually(async () => assert.deepEqual(await roster.getByRole("link").allInnerTexts(), ["Unit 07"]));
  },

  async "shows the demo that is kept running, which stops cleanly"(t) {
    const { child, match } = await launch(t, process.env.TALKBURST, ["demo", "--keep"], /console is at (\S+)/);
    const page = await open(t, { url: match[1] });
    await shows(page.locator(".figures"), /Sessions 2 Participants 8 .* Packets out\/s [1-9]/);
    await link(page, "demo").click();
    await shows(panel(page, "Events"), "Alice was told to stop: a request of a higher priority", "Erin joined");
    await page.close();

    child.kill("SIGINT");
    await eventually(() => assert.equal(child.exitCode, 0));
  },
};
