// Tokens, and links from other sites.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { button, link, open, panel, shows } from "./browser.js";
import { privateLoopback, Server } from "./server.js";

async function enterToken(page, token) {
  await page.getByLabel("API token").fill(token);
  await page.keyboard.press("Enter");
}

export default {
  async "asks for a token, and says when it is wrong or read-only"(t) {
    const directory = await mkdtemp(`${tmpdir()}/talkburst-`);
    t.after(() => rm(directory, { recursive: true }));
    await writeFile(`${directory}/token`, "only-look");
    const flags = ["--admin-read-token-file", `${directory}/token`];
    const server = await Server.start(t, { token: "may-touch", flags });
    const [ann] = await server.group("crew", ["Ann", "Ben"]);
    const page = await open(t, server, { session: "crew" }, { expected: /401|403/ });

    await shows(page.getByRole("dialog"), "needs a token");
    await enterToken(page, "guess");
    await shows(page.getByRole("dialog"), "did not accept");
    await page.keyboard.press("Escape");
    await shows(page.getByRole("alert"), "needs a token");
    await button(page, "Change token").click();
    await enterToken(page, "only-look");
    await shows(panel(page, "Events"), "Ben joined");
    ann.press();
    await shows(panel(page, "Events"), "Ann got the floor");

    await button(page, "Revoke Ann").click();
    await shows(page.locator("#outcome"), "read-only");
    assert.equal((await server.floor("crew")).state, "taken");

    await button(page, "Change token").click();
    await enterToken(page, "may-touch");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    await page.reload();
    await button(page, "Revoke Ann").click();
    await shows(panel(page, "Events"), "an operator took the floor");
    assert.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });
  },

  async "opens from a link on another site"(t) {
    const server = await Server.start(t);
    await server.group("crew", ["Ann"]);
    const wiki = createServer((_, response) => {
      response.setHeader("content-type", "text/html");
      response.end(`<a href="${server.url}#session=crew">Runbook</a>`);
    }).listen(0, privateLoopback());
    t.after(() => wiki.close());
    await once(wiki, "listening");
    const { address, port } = wiki.address();

    const page = await open(t, server, {}, { baseURL: `http://${address}:${port}/` });
    await link(page, "Runbook").click();

    await shows(panel(page, "Participants"), "Ann");
  },
};
