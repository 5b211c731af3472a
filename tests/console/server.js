// The real binary, and handsets that send it real packets. All of it is on loopback.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Each server gets an address of its own, so that tests share no ports. */
export const privateLoopback = () => `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;

/** Starts a program that ends with the test, and gives the match of its first line that is `ready`. */
export async function launch(t, program, args, ready) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  t.after(() => child.kill("SIGKILL"));
  const log = [];
  const match = await new Promise((resolve, reject) => {
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on("line", (line) => {
        log.push(line);
        if (ready.test(line)) resolve(line.match(ready));
      });
    }
    child.on("error", reject);
    child.on("close", () => reject(new Error(`${program} ended:\n${log.join("\n")}`)));
  });
  return { child, match };
}

export class Server {
  static async start(t, { flags = [], token } = {}) {
    const server = Object.assign(new Server(), { t, token, ip: privateLoopback() });
    server.flags = [...flags, ...(token ? ["--admin-token", token] : [])];
    await server.run(`${server.ip}:0`);
    return server;
  }

  async run(admin = this.address) {
    const args = ["serve", "--admin", admin, "--media-ip", this.ip, "--workers", "2", "--pin-workers", "false",
      "--max-media-delay-ms", "60000", ...this.flags];
    const { child, match } = await launch(this.t, process.env.TALKBURST, args, / ready .*admin=(\S+)/);
    Object.assign(this, { child, address: match[1], url: `http://${match[1]}/` });
  }

  async kill() {
    this.child.kill("SIGKILL");
    await once(this.child, "exit");
  }

  /** A call about sessions, which must succeed. */
  async call(method, segments, body) {
    const headers = { "content-type": "application/json", authorization: `Bearer ${this.token}` };
    const url = `${this.url}v1/sessions/${segments.map(encodeURIComponent).join("/")}`;
    const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, text);
    return text && JSON.parse(text);
  }

  /** No timer ends a burst while a test looks at it. */
  create(session, settings = {}) {
    const timers = { t1_ms: 600_000, t2_ms: 0, t3_ms: 600_000, t4_ms: 0 };
    return this.call("PUT", [session], { timers, ...settings });
  }

  floor(session, name = "speech") {
    return this.call("GET", [session, "floors", name]);
  }

  async join(session, id, settings = {}) {
    const socket = createSocket("udp4").bind(0, this.ip);
    await once(socket, "listening");
    this.t.after(() => socket.close());
    const address = `${this.ip}:${socket.address().port}`;
    const defaults = { uri: "sip:unit@example.org", rtp: address, floor: address, queuing: true };
    const { local } = await this.call("PUT", [session, "participants", id], { ...defaults, ...settings });
    return new Handset(socket, local);
  }

  /** A session with a handset for each name, whose id is that in lower case. */
  async group(session, names, settings) {
    await this.create(session, settings);
    const handsets = [];
    for (const name of names) handsets.push(await this.join(session, name.toLowerCase(), { name }));
    return handsets;
  }
}

const words = (...values) => Buffer.from(Uint32Array.from(values).buffer).swap32();

class Handset {
  ssrc = randomInt(1, 2 ** 31);
  sequence = 0;
  received = [];

  constructor(socket, local) {
    Object.assign(this, { socket, local });
    socket.on("message", (datagram) => this.received.push(datagram));
  }

  press(reason) {
    const text = Buffer.from(reason ?? "");
    const field = Buffer.concat([Buffer.of(5, text.length), text], Math.ceil((text.length + 2) / 4) * 4);
    const before = reason ? [this.#app("TBM1", 0, Buffer.concat([words(0), field]))] : [];
    this.#send("floor", ...before, this.#app("PoC1", 0, words()));
  }

  release() {
    const noLastPacket = 0x8000;
    this.#send("floor", this.#app("PoC1", 4, words(noLastPacket)));
  }

  speak(packets) {
    for (let n = 0; n < packets; n++) {
      this.sequence += 1;
      this.#send("rtp", words(0x8000_0000 + this.sequence, this.sequence * 160, this.ssrc), Buffer.alloc(160));
    }
  }

  /** An RTCP receiver report on 8 kHz audio. */
  report(talker, { fraction, lost, jitterMs }) {
    const block = [talker.ssrc, fraction * 2 ** 32 + lost, talker.sequence, jitterMs * 8, 0, 0];
    this.#send("floor", words(0x81c9_0007, this.ssrc, ...block));
  }

  #app(name, subtype, body) {
    const header = 0x80cc_0002 + subtype * 2 ** 24 + body.length / 4;
    return Buffer.concat([words(header, this.ssrc), Buffer.from(name), body]);
  }

  #send(flow, ...parts) {
    const [ip, port] = this.local[flow].split(":");
    this.socket.send(Buffer.concat(parts), Number(port), ip);
  }
}
