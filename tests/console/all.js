// One process and one browser for all the tests, with a few under way at a time.

import { describe, it } from "node:test";
import * as access from "./access.js";
import { withTabs } from "./browser.js";
import * as finding from "./finding.js";
import * as floors from "./floors.js";
import * as outages from "./outages.js";
import * as usability from "./usability.js";

describe("the console", { concurrency: 3, timeout: 300_000 }, () => {
  for (const file of [outages, access, finding, floors, usability]) {
    for (const [name, body] of Object.entries(file.default)) it(name, withTabs(body));
  }
});
