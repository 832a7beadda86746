/** `GET …?follow`. */
import { expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer({ main: "test/support/socket-counting-worker.ts" });

const outcome = async (response) => [response.status, (await response.json()).code];
const as = ({ token }) => ({ headers: { Authorization: `Bearer ${token}` } });

function partsOf(response: Response) {
  expect(response.status).toBe(200);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  return async () => (await reader.read()).value;
}

async function revoke(volume: string, { id }) {
  await server.request("DELETE", `/v1/volumes/${volume}/tokens/${id}`);
  await server.json("POST", "/test/skip", LIMITS.tokenCacheMs);
}

async function begin() {
  const volume = await server.createVolume();
  // With no socket of its own, so that those that are open are the Worker's.
  const fs = server.connect({ volume, transport: "http" });
  server.logs.length = 0;
  onTestFinished(async () => {
    await fs.close();
    expect(server.logs.join("\n")).not.toMatch(/\n\s+at /);
  });
  const api = `/v1/volumes/${volume}`;
  const sockets = () => server.json("GET", `/test/sockets/${volume}`);
  return {
    ...{ volume, fs },
    get: (path: string, init = {}) => server.request("GET", `${api}/files${path}`, init),
    link: async (terms) => (await server.json("POST", `${api}/links`, terms)).url,
    watches: (count: number) => expect.poll(sockets, { timeout: 30_000 }).toBe(count),
    async live(path: string, first: string) {
      const writer = fs.writeStream(path, { live: true }).getWriter();
      await writer.write(first);
      return writer;
    },
  };
}

test("bytes arrive as they are written, and the body ends with the writer", async () => {
  const { get, live, watches } = await begin();
  const response = get("/log.txt?follow&wait", { headers: { "Accept-Encoding": "gzip, br" } });
  await watches(1);
  const writer = await live("/log.txt", "one");
  const next = partsOf(await response);
  expect((await response).headers.get("Content-Security-Policy")).toMatch(/^sandbox/);
  expect(await next()).toBe("one");
  const late = await get("/log.txt?follow&start=2");
  await writer.write("two");
  expect(await next()).toBe("two");
  await writer.close();
  expect([await next(), await late.text()]).toEqual([undefined, "etwo"]);
  await watches(0);
});

test("a file that is not live is sent as it is", async () => {
  const { fs, get } = await begin();
  await fs.writeFile("/f", bytes(5 * MiB));
  expectBytes(await (await get("/f?follow")).bytes(), bytes(5 * MiB));
  expect(await (await get(`/f?follow&start=${6 * MiB}`)).text()).toBe("");
});

test("what cannot be followed gets a status", async () => {
  const { fs, get, live } = await begin();
  await fs.writeFile("/f", "whole");
  await (await live("/broken", "part")).abort();
  for (const [path, ...expected] of [
    ["/none?follow", 404, "ENOENT"],
    ["/?follow", 409, "EISDIR"],
    ["/broken", 409, "EPIPE"],
    ["/f?follow&start=-1", 400, "EINVAL"],
    ["/f?wait", 400, "EINVAL"],
    ["/f?start=2", 400, "EINVAL"],
  ]) {
    expect(await outcome(await get(path)), path).toEqual(expected);
  }
});

test.for(["aborted", "replaced", "removed"])(
  "the body breaks off if the file is %s",
  async (how) => {
    const { fs, get, live, watches } = await begin();
    const writer = await live("/f", "part");
    const next = partsOf(await get("/f?follow"));
    expect(await next()).toBe("part");
    if (how === "replaced") await fs.writeFile("/f", "something else");
    if (how === "removed") await fs.unlink("/f");
    await writer.abort();
    await expect(next()).rejects.toThrow();
    await watches(0);
  },
);

test("a file that broke earlier, or before its first byte, never looks whole", async () => {
  const { get, live, watches } = await begin();
  await (await live("/earlier", "part")).abort();
  const writer = await live("/empty", "");
  const fates = ["/earlier", "/empty"].map((path) =>
    get(`${path}?follow`)
      .then(async (response) => response.ok && `whole: ${await response.text()}`)
      .catch(() => false),
  );
  await watches(1);
  await writer.abort();
  expect(await Promise.all(fates)).toEqual([false, false]);
});

test.for(["/f?follow", "/none?follow&wait"])("leaving %s ends the Worker's watch", async (path) => {
  const { get, live, watches } = await begin();
  const writer = await live("/f", "part");
  const ended = get(path, { headers: { "May-Hang-Up": "1" } })
    .then((response) => response.text())
    .catch(() => {});
  await watches(1);
  await server.json("POST", "/test/hang-up");
  await ended;
  await watches(0);
  await writer.close();
});

test("a token follows in its own folder, made or not, until it is revoked", async () => {
  const { volume, fs, get, live, watches } = await begin();
  const token = await server.createToken(volume, { prefix: "/a/in", access: "read" });
  expect(await outcome(await get("/out?follow&wait", as(token)))).toEqual([403, "EACCES"]);
  const response = get("/a/in/f?follow&wait", as(token));
  await watches(1);
  await fs.mkdir("/a/in", { recursive: true });
  const writer = await live("/a/in/f", "one");
  const next = partsOf(await response);
  expect(await next()).toBe("one");
  await revoke(volume, token);
  await writer.write("secret");
  await expect(next()).rejects.toThrow();
  await writer.close();
});

test("a read link follows its file, and not out of its name", async () => {
  const { fs, link, live } = await begin();
  const writer = await live("/f", "one");
  const [read, write] = [await link({ path: "/f" }), await link({ path: "/f", access: "write" })];
  expect(await outcome(await fetch(`${write}&follow`))).toEqual([403, "EACCES"]);
  const next = partsOf(await fetch(`${read}&follow`));
  expect(await next()).toBe("one");
  await writer.write("two");
  expect(await next()).toBe("two");
  await fs.rename("/f", "/private");
  await writer.write("secret");
  await expect(next()).rejects.toThrow();
  await writer.close();
});

test("a link stops following when the token that made it is revoked", async () => {
  const { volume, live } = await begin();
  const writer = await live("/f", "one");
  const token = await server.createToken(volume);
  const body = JSON.stringify({ path: "/f" });
  const made = await server.request("POST", `/v1/volumes/${volume}/links`, { ...as(token), body });
  const next = partsOf(await fetch(`${(await made.json()).url}&follow`));
  expect(await next()).toBe("one");
  await revoke(volume, token);
  await writer.write("secret");
  await expect(next()).rejects.toThrow();
  await writer.close();
});
