// Tabs in one headless Chromium. Each fails its test if it logs an error or calls another origin.

import assert from "node:assert/strict";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";

const PATIENCE_MS = 30_000;

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM,
  args: ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*"],
});
after(() => browser.close());

/** `expected` matches the failed requests that the test causes, which Chromium logs as errors. */
export async function open(t, server, fragment = {}, { expected, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 900 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (message) => {
    const isExpected = message.text().startsWith("Failed to load resource") && expected?.test(message.text());
    if (message.type() === "error" && !isExpected) faults.push(message.text());
  });
  context.on("request", (request) => {
    const isOurs = [server.url, options.baseURL].some((url) => url && request.url().startsWith(url));
    if (!isOurs) faults.push(`a request to ${request.url()}`);
    if (server.token && request.url().includes(server.token)) faults.push("the token is in a URL");
  });
  t.tabs.push({ context, faults });
  await page.goto(options.baseURL ?? `${server.url}#${new URLSearchParams(fragment)}`);
  return page;
}

/** Closes the tabs before their servers end, and then looks at what they logged. */
export function withTabs(body) {
  return async (t) => {
    t.tabs = [];
    try {
      await body(t);
    } finally {
      const faults = t.tabs.flatMap((tab) => tab.faults);
      await Promise.all(t.tabs.map((tab) => tab.context.close()));
      // Also if the test has failed, since these are likely to be why.
      assert.deepEqual(faults, []);
    }
  };
}

/** Repeats `check` until it no longer throws. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(40)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Waits until the visible text, with each run of white space as one space, matches or holds each. */
export function shows(locator, ...wanted) {
  return eventually(async () => {
    const text = (await locator.innerText()).replace(/\s+/g, " ");
    for (const part of wanted) assert.ok(part.test?.(text) ?? text.includes(part), `no ${part} in: ${text}`);
  });
}

export const panel = (page, name) => page.getByRole("region", { name, exact: true });
export const button = (scope, name) => scope.getByRole("button", { name, exact: true });
export const link = (scope, name) => scope.getByRole("link", { name, exact: true });

export async function assertFitsWidth(page) {
  const overflows = await page.evaluate(() => {
    const width = document.documentElement.clientWidth;
    const isCutOff = (it) => it.getBoundingClientRect().right > width || it.getBoundingClientRect().left < 0;
    const controls = [...document.querySelectorAll("button, input, select")].filter(isCutOff);
    return [document.documentElement.scrollWidth > width, ...controls.map((it) => it.textContent)];
  });
  assert.deepEqual(overflows, [false]);
}
