import { evictAllDurableObjects } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, onTestFinished, test } from "vitest";
import { encodeFrame } from "../../protocol/wire/frame.ts";
import { SECRET } from "../support/admin.ts";
import { admin, newVolume } from "./support.ts";

const STAT = encodeFrame([{ id: 1, body: { op: "stat", slot: 0, args: { at: "/" } } }]);

/** Gives a function that sends one call, and tells of the answer or of the code that closed the socket. */
async function open(volume: string, endpoint: string, token: string) {
  const headers = { Upgrade: "websocket", Authorization: `Bearer ${token}` };
  const { webSocket } = await admin.request("GET", `/v1/volumes/${volume}/${endpoint}`, {
    headers,
  });
  webSocket.accept();
  return () =>
    new Promise((resolve) => {
      webSocket.addEventListener("message", () => resolve("answered"));
      webSocket.addEventListener("close", ({ code }) => resolve(code));
      webSocket.send(STAT);
    });
}

test.for([
  [1, "shards/0"],
  [4, "shards/3"],
  [4, "coordinators/0"],
])(
  "on %i shards, a new secret ends a hibernating socket to %s, but not a token's",
  async ([shards, endpoint]) => {
    const { name } = await newVolume(shards);
    const { token } = await admin.createToken(name);
    const [asRoot, asGuest] = [
      await open(name, endpoint, SECRET),
      await open(name, endpoint, token),
    ];
    await evictAllDurableObjects({ webSockets: "hibernate" });
    expect([await asRoot(), await asGuest()]).toEqual(["answered", "answered"]);

    env.DURAFS_SECRET = "another secret";
    onTestFinished(() => void Object.assign(env, { DURAFS_SECRET: SECRET }));
    await evictAllDurableObjects({ webSockets: "hibernate" });
    expect([await asRoot(), await asGuest()]).toEqual([1008, "answered"]);
  },
);
