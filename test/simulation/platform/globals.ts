// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
/** Makes this Node process look like workerd to the code under test, on the active world's time. */
import { createHash, timingSafeEqual } from "node:crypto";
import { format } from "node:util";
import { systemRuntime } from "../../../protocol/model/runtime.ts";
import { World } from "./world.ts";

const hex = () => World.active.random.uint32().toString(16).padStart(8, "0");

Object.assign(systemRuntime, {
  now: () => World.active.current.now(),
  ticks: () => World.active.now,
  after: (delayMs, callback) => World.active.current.setTimer(delayMs, callback),
  random: () => World.active.random.fraction(),
  uniqueId: () => hex() + hex() + hex(),
});

Object.assign(crypto, {
  randomUUID: () => hex() + hex() + hex() + hex(),
  getRandomValues: (array: Uint8Array) => array.map(() => World.active.random.below(256)),
});

Object.assign(crypto.subtle, {
  timingSafeEqual,
  // Node's own finishes on another thread, at a time that no seed controls.
  digest: async (name, bytes) => new Uint8Array(createHash(name).update(bytes).digest()).buffer,
});

globalThis.WebSocketRequestResponsePair = class {};

globalThis.Response = class extends Response {
  constructor(body, init) {
    super(body, init?.webSocket ? { headers: init.headers } : init);
    if (!init?.webSocket) return;
    Object.defineProperties(this, { status: { value: 101 }, webSocket: { value: init.webSocket } });
  }
};

/** The errors that the platform causes. The code under test may report these, and no others. */
const INJECTED = /connection lost|Object reset|overloaded|\(100\d\d\)|no answer in/;

for (const level of ["warn", "error"]) {
  const print = console[level];
  console[level] = (...parts) => {
    const world = World.active;
    if (!world?.current) return print(...parts);
    const text = format(...parts);
    world.log(`${world.current.name} reports ${text.split("\n")[0]}`);
    if (!INJECTED.test(text)) world.fail(`${world.current.name} reported: ${text}`);
  };
}
