import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import type { ConnectOptions } from "../../client-sdk/node.ts";
import { farClient, plantTree, TREE } from "../support/far-tree.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();
const paths = TREE.files.map(({ path }) => path);

async function client(options: Partial<ConnectOptions> = {}) {
  const far = await farClient(server.url, await plantTree(server.url), options);
  onTestFinished(far.close);
  return far;
}

describe.each(["websocket", "http"] as const)("the round-trip counter, over %s", (transport) => {
  test("counts calls that wait for each other, and neither their number nor their time", async () => {
    const { fs, count } = await client({ transport });
    const twice = async (path: string) => fs.writeFile(path, await fs.readFile(path));
    expect(await count(() => sleep(50))).toBe(0);
    expect(await count(() => Promise.all(paths.map((path) => fs.stat(path))))).toBe(1);
    expect(await count(() => Promise.all(paths.slice(0, 30).map(twice)))).toBe(2);
    await expect(count(() => fs.stat("/absent"))).rejects.toMatchObject({ code: "ENOENT" });
  });
});

test("a client starts with a socket to each shard and no other", async () => {
  const { proxy } = await client();
  expect(TREE.directories).toHaveLength(41);
  expect(paths).toHaveLength(240);
  expect([...proxy.sockets].map((path) => path.split("/").at(-2))).toEqual(Array(8).fill("shards"));
});

test("a recall that a write has to wait for is one more round trip", async () => {
  const volume = await plantTree(server.url);
  const { fs, proxy, count, close } = await farClient(server.url, volume);
  const reader = server.connect({ url: proxy.url, volume, cache: "coherent" });
  onTestFinished(() => reader.close().then(close));
  await reader.readFile(paths[0]);
  expect(await count(() => fs.writeFile(paths[0], "changed"))).toBe(2);
});
