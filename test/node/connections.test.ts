import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../client-sdk/node.ts";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { HOUR } from "../../protocol/model/limits.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, times } from "../support/data.ts";
import { proxyTo } from "../support/proxy.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

describe.each(["http", "websocket", "auto"])("over %s", (transport) => {
  test("calls whose replies are lost are resent, and happen once", async () => {
    const proxy = await proxyTo(server.url);
    const fs = server.connect({ url: proxy.url, transport, volume: await server.createVolume(8) });
    await fs.mkdir("/a");
    for (const call of [
      () => Promise.all(times(20, () => fs.appendFile("/a/log", "x"))),
      () => fs.mkdir("/b"),
      () => fs.rename("/a", "/b/a"),
    ]) {
      proxy.repliesToLose = 3;
      await call();
      expect(proxy.repliesToLose).toBe(0);
    }
    expect(await fs.readFile("/b/a/log", "utf8")).toBe("x".repeat(20));
  });

  test.each([
    [{ token: "wrong" }, "EACCES", "the token is wrong"],
    [{ volume: "nowhere" }, "ENODEV", 'no volume named "nowhere"'],
  ])("%j is refused with the reason, and not retried", async (options, code, cause) => {
    const fs = server.connect({ transport, ...options });
    await expect(fs.stat("/")).rejects.toMatchObject({
      code,
      message: expect.stringContaining(cause),
    });
  });

  test("a server that stays silent is ETIMEDOUT, or whatever a signal says first", async () => {
    const proxy = await proxyTo(server.url);
    proxy.repliesToLose = Infinity;
    expect(
      await codeOf(server.connect({ url: proxy.url, transport, retryMs: 100 }).stat("/")),
    ).toBe("ETIMEDOUT");
    const signal = AbortSignal.timeout(50);
    const fs = server.connect({ url: proxy.url, transport });
    expect(await codeOf(fs.readFile("/f", { signal }))).toBe("ABORT_ERR");
  });

  test("an idle client lets its process exit", async () => {
    const options = JSON.stringify({ url: server.url, token: SECRET, transport });
    const program = `
      import { connect } from "${new URL("../../client-sdk/node.ts", import.meta.url)}";
      const fs = connect(${options});
      await fs.writeFile("/idle", new Uint8Array(600_000));
      console.log(String((await fs.readFile("/idle")).length));`;
    const run = promisify(execFile)(process.execPath, ["--input-type=module", "-e", program]);
    expect((await run).stdout).toBe("600000\n");
  });
});

test("where sockets are blocked, auto goes by fetch and websocket says so", async () => {
  const proxy = await proxyTo(server.url);
  proxy.refusesSockets = true;
  const fs = server.connect({ url: proxy.url });
  for (const _ of times(5, () => 0)) expect((await fs.stat("/")).isDirectory()).toBe(true);
  expect(proxy.upgrades).toBeLessThan(3);
  const strict = server.connect({ url: proxy.url, transport: "websocket", retryMs: 100 });
  await expect(strict.stat("/")).rejects.toThrow("no WebSocket opens");
});

test("the pool of sockets is bounded, and close empties it", async () => {
  const proxy = await proxyTo(server.url);
  const fs = server.connect({ url: proxy.url, volume: await server.createVolume(64) });
  expect(proxy.upgrades).toBe(0);
  await fs.statfs("/");
  expect(proxy.sockets.size).toBe(32);
  await fs.close();
  await expect.poll(() => proxy.sockets.size, { timeout: 30_000 }).toBe(0);
});

test("a socket outlives its shard's hibernation", async () => {
  const proxy = await proxyTo(server.url);
  const shardIds = () => server.miniflare.listDurableObjectIds("ShardObject");
  const others = await shardIds();
  const fs = server.connect({ url: proxy.url, volume: await server.createVolume() });
  await fs.writeFile("/f", "before");
  const id = (await shardIds()).find((id) => !others.includes(id));
  await server.miniflare.unsafeEvictDurableObject("durafs", "ShardObject", {
    id,
    webSockets: "hibernate",
  });
  expect(await fs.readFile("/f", "utf8")).toBe("before");
  expect(proxy.upgrades).toBe(1);
});

test("chunks move in parallel, and one that fails is sent again alone", async () => {
  const requests: string[] = [];
  let [moving, mostMoving] = [0, 0];
  async function flaky(url, init) {
    if (!url.includes("/chunks/")) return fetch(url, init);
    const request = `${init.method ?? "GET"} ${/(\d+)\?/.exec(url)[1]}`;
    const isFirstTry = !requests.includes(request);
    requests.push(request);
    mostMoving = Math.max(mostMoving, ++moving);
    const damaged = isFirstTry && request === "PUT 2";
    const response = await fetch(url, damaged ? { ...init, body: init.body.toReversed() } : init);
    moving--;
    if (isFirstTry && request.endsWith("1")) return new Response("lost", { status: 502 });
    return response;
  }
  const fs = server.connect({ fetch: flaky });
  await fs.writeFile("/big", bytes(3 * CHUNK_BYTES));
  expectBytes(await fs.readFile("/big"), bytes(3 * CHUNK_BYTES));
  expect(requests.sort().join()).toBe("GET 0,GET 1,GET 1,GET 2,PUT 0,PUT 1,PUT 1,PUT 2,PUT 2");
  expect(mostMoving).toBeGreaterThan(1);
});

test.each([-HOUR, HOUR])("a client whose clock is %i ms off can still write", async (error) => {
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + error });
  onTestFinished(() => void vi.useRealTimers());
  const fs = server.connect({ volume: await server.createVolume() });
  await fs.appendFile("/f", "once");
  expect(await fs.readFile("/f", "utf8")).toBe("once");
});

test.each([
  [{ url: "127.0.0.1:8787" }, "url"],
  [{ token: undefined }, "token"],
  [{ token: "line\nbreak" }, "token"],
  [{ volume: "../x" }, "volume"],
  [{ transport: "pigeon" }, "transport"],
  [{ cache: "psychic" }, "cache"],
  [{ retryMs: -1 }, "retryMs"],
])("connect refuses %j by name", (options, name) => {
  expect(() => connect({ url: server.url, token: SECRET, ...options })).toThrow(name);
});
