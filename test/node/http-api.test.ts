import { once } from "node:events";
import { connect as openTcp } from "node:net";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, MiB, times } from "../support/data.ts";
import { startServer } from "../support/server.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();
const outcome = async (response) => [response.status, (await response.json()).code];

describe("credentials", () => {
  const basic = (login) => `Basic ${btoa(login)}`;

  test.each([
    [`Bearer ${SECRET}`, 200],
    [basic(`anyone:${SECRET}`), 200],
    [basic(`:${SECRET}`), 200],
    ["", 401],
    ["Bearer", 401],
    [`Bearer ${SECRET}x`, 401],
    [basic(`${SECRET}:`), 401],
    ["Basic !!!", 401],
  ])("%j gets %i", async (Authorization, status) => {
    const response = await server.request("GET", "/v1/volumes", { headers: { Authorization } });
    expect(response.status).toBe(status);
    expect(response.headers.has("WWW-Authenticate")).toBe(status === 401);
  });

  test("without a secret, only /healthz answers, and the rest says why", async () => {
    const bare = await startServer({ vars: { DURAFS_SECRET: "" } });
    onTestFinished(bare.stop);
    expect((await fetch(`${bare.url}/healthz`)).status).toBe(200);
    const response = await bare.request("GET", "/v1/volumes", {
      headers: { Authorization: "Bearer " },
    });
    expect(response.status).toBe(503);
    await expect(bare.connect().stat("/")).rejects.toThrow("DURAFS_SECRET is not set");
  });

  test("a page on another origin may bring a token, but not a stored login", async () => {
    const headers = { Origin: "https://app.example", "Access-Control-Request-Method": "PUT" };
    const preflight = await fetch(`${server.url}/v1/volumes/default`, {
      method: "OPTIONS",
      headers,
    });
    expect(preflight.headers.get("Access-Control-Allow-Origin")).toBe("*");
    expect(preflight.headers.has("Access-Control-Allow-Credentials")).toBe(false);
    const upgrade = await server.miniflare.dispatchFetch(
      `${server.url}/v1/volumes/default/shards/0`,
      {
        headers: { Upgrade: "websocket", Authorization: basic(`:${SECRET}`) },
      },
    );
    expect(upgrade.status).toBe(401);
    expect((await server.request("POST", "/v1/volumes/default/shards/0")).status).toBe(415);
  });
});

describe("volumes", () => {
  const put = (name, body) => server.request("PUT", `/v1/volumes/${name}`, { body });

  test("one is created, inspected, listed and deleted", async () => {
    const settings = { shards: 4, splitEntries: 1000, locationHint: "weur" };
    expect((await put("photos", JSON.stringify(settings))).status).toBe(201);
    expect((await put("photos", JSON.stringify(settings))).status).toBe(200);
    expect(await outcome(await put("photos", '{"shards":2}'))).toEqual([409, "EEXIST"]);
    await server.request("PUT", "/v1/volumes/photos/files/f", { body: "12345" });

    const volume = await server.json("GET", "/v1/volumes/photos");
    expect(volume).toMatchObject({ name: "photos", settings, usage: { entries: 1, bytes: 5 } });
    expect(volume.shards.map(({ entries }) => entries)).toEqual([1, 0, 0, 0]);
    expect(volume.shards[0].load).toBeGreaterThan(0);
    const names = async () => (await server.json("GET", "/v1/volumes")).volumes.map((v) => v.name);
    expect(await names()).toEqual(expect.arrayContaining(["default", "photos"]));

    expect((await server.request("DELETE", "/v1/volumes/photos")).status).toBe(204);
    expect(await names()).not.toContain("photos");
    for (const method of ["GET", "DELETE"]) {
      expect(await outcome(await server.request(method, "/v1/volumes/photos"))).toEqual([
        404,
        "ENODEV",
      ]);
    }
  });

  test.each([
    ["bad", '{"shards":3}', "power of two"],
    ["bad", '{"shards":512}', "1 to 256"],
    ["bad", '{"shards":"8"}', "shards"],
    ["bad", '{"shard":8}', "shard"],
    ["bad", '{"locationHint":"moon"}', "locationHint"],
    ["bad", '{"jurisdiction":"eu"}', "jurisdiction"],
    ["bad", "[]", "object"],
    ["bad", "{", "not JSON"],
    ["bad", Buffer.from('{"locationHint":"é"}', "latin1"), "UTF-8"],
    ["bad", Buffer.from("\ufeff{}", "utf16le"), "UTF-8"],
    ["a%2Fb", "", "a volume's name"],
    ["n".repeat(64), "", "a volume's name"],
  ])("%s with %s is refused", async (name, body, cause) => {
    expect((await (await put(name, body)).json()).message).toContain(cause);
    expect((await server.request("GET", `/v1/volumes/${name}`)).ok).toBe(false);
  });

  test("one of 256 shards works, and its check takes several requests", async () => {
    const volume = await server.createVolume(256);
    const fs = server.connect({ volume });
    await Promise.all(times(60, (i) => fs.mkdir(`/a/${i}`, { recursive: true })));
    await fs.rename("/a", "/b");
    expect(await fs.readdir("/b", { recursive: true })).toHaveLength(60);
    const fsck = (body) => server.request("POST", `/v1/volumes/${volume}/fsck`, { body });
    expect(await (await fsck()).json()).toEqual({ problems: [], cursor: expect.any(String) });
    expect(await outcome(await fsck('{"cursor":"nonsense"}'))).toEqual([400, "EINVAL"]);
    expect(await server.fsck(volume)).toEqual([]);
  });
});

describe.each([1, 8])("files, on %i shards", (shards) => {
  let volume: string;
  const send = (method, path, headers = {}, body = undefined) =>
    server.request(method, `/v1/volumes/${volume}/files${path}`, { headers, body, duplex: "half" });
  const bodyOf = async (response) => new Uint8Array(await response.arrayBuffer());

  beforeAll(async () => {
    volume = await server.createVolume(shards);
  });

  test.each([0, 1000, CHUNK_BYTES + 1])(
    "%i bytes go up, with a length or none, and down",
    async (size) => {
      const path = `/${size}.bin`;
      expect((await send("PUT", path, {}, bytes(size, 1))).status).toBe(201);
      const put = await send("PUT", path, {}, new Blob([bytes(size)]).stream());
      expect(put.status).toBe(204);
      for (const method of ["HEAD", "GET"]) {
        const response = await send(method, path);
        expect(response.headers.get("Content-Length")).toBe(String(size));
        expect(response.headers.get("ETag")).toBe(put.headers.get("ETag"));
        expectBytes(await bodyOf(response), bytes(method === "GET" ? size : 0));
      }
      expectBytes(await server.connect({ volume }).readFile(path), bytes(size));
    },
  );

  test.each([1000, MiB])("ranges of a file of %i bytes", async (size) => {
    const etag = (await send("PUT", "/ranged", {}, bytes(size))).headers.get("ETag");
    for (const [headers, start, end] of [
      [{ Range: "bytes=5-9" }, 5, 10],
      [{ Range: "bytes=5-" }, 5, size],
      [{ Range: "bytes=-5" }, size - 5, size],
      [{ Range: `bytes=5-${"9".repeat(30)}` }, 5, size],
      [{ Range: "bytes=5-9", "If-Range": etag }, 5, 10],
    ]) {
      const response = await send("GET", "/ranged", headers);
      expect(response.headers.get("Content-Range")).toBe(`bytes ${start}-${end - 1}/${size}`);
      expectBytes(await bodyOf(response), bytes(size).subarray(start, end));
    }
    for (const headers of [
      { Range: "bytes=9-5" },
      { Range: "bytes=0-1,3-4" },
      { Range: "bytes=5-9", "If-Range": '"old"' },
    ]) {
      const response = await send("GET", "/ranged", headers);
      expect([response.status, (await bodyOf(response)).length]).toEqual([200, size]);
    }
    const beyond = await send("GET", "/ranged", { Range: `bytes=${size}-` });
    expect([beyond.status, beyond.headers.get("Content-Range")]).toEqual([416, `bytes */${size}`]);
  });

  test("conditions guard reads, writes and deletes", async () => {
    const etag = (await send("PUT", "/c", { "If-None-Match": "*" }, "one")).headers.get("ETag");
    const past = new Date(0).toUTCString();
    for (const [method, path, headers, status] of [
      ["GET", "/c", { "If-None-Match": `"x", W/${etag}` }, 304],
      ["GET", "/c", { "If-Modified-Since": past }, 200],
      ["GET", "/c", { "If-Match": '"x"' }, 412],
      ["PUT", "/c", { "If-None-Match": "*" }, 412],
      ["PUT", "/c", { "If-Match": `W/${etag}` }, 412],
      ["PUT", "/c", { "If-Unmodified-Since": past }, 412],
      ["PUT", "/c", { "Content-Range": "bytes 0-0/3" }, 400],
      ["PUT", "/absent", { "If-Match": "*" }, 412],
      ["DELETE", "/c", { "If-Match": '"x"' }, 412],
      ["PUT", "/c", { "If-Match": etag }, 204],
      ["PUT", "/c", { "If-Match": etag }, 412],
      ["DELETE", "/c", { "If-Match": "*" }, 204],
    ]) {
      expect((await send(method, path, headers)).status, JSON.stringify([method, headers])).toBe(
        status,
      );
    }
  });

  test("a directory is made, listed in pages and removed", async () => {
    expect(await outcome(await send("PUT", "/a/b/f", {}, bytes(MiB)))).toEqual([404, "ENOENT"]);
    expect((await send("PUT", "/a/b/sub/")).status).toBe(201);
    const names = ["%41", "+ &?#", "a\nb", "a\\b", "é😀"];
    for (const name of names) await send("PUT", `/a/b/${encodeURIComponent(name)}`, {}, "xy");
    const entries = [];
    for (let cursor = ""; cursor !== undefined; ) {
      const page = await (await send("GET", `/a/b?limit=2&cursor=${cursor}`)).json();
      entries.push(...page.entries);
      cursor = page.cursor;
    }
    expect(entries.map(({ name }) => name)).toEqual([...names, "sub"].sort());
    expect(entries[0]).toMatchObject({ type: "file", size: 2, mode: 0o644 });
    expect((await send("GET", "")).status).toBe(200);

    expect(await outcome(await send("PUT", "/a/b", {}, "x"))).toEqual([409, "EISDIR"]);
    expect(await outcome(await send("DELETE", "/a"))).toEqual([409, "ENOTEMPTY"]);
    expect((await send("DELETE", "/a?recursive")).status).toBe(204);
    expect(await outcome(await send("GET", "/a"))).toEqual([404, "ENOENT"]);
  });

  test.each([
    ["GET", "/%ff", 400],
    ["GET", "/a%2Fb", 400],
    ["GET", "/a%00", 400],
    ["GET", `/${"n".repeat(256)}`, 414],
    ["GET", "/?limit=0", 400],
    ["PATCH", "/f", 405],
  ])("%s %s is a %i with a code and a message", async (method, path, status) => {
    const response = await send(method, path);
    expect(response.status).toBe(status);
    expect(await response.json()).toMatchObject({
      code: expect.any(String),
      message: expect.any(String),
    });
  });

  test("a stored page cannot run script on this origin", async () => {
    await send("PUT", "/page.html", {}, "<script>alert(1)</script>");
    const { headers } = await send("GET", "/page.html");
    expect(headers.get("Content-Type")).toBe("text/html; charset=utf-8");
    expect(headers.get("Content-Security-Policy")).toMatch(/^sandbox; default-src 'none'/);
    expect(headers.get("X-Content-Type-Options")).toBe("nosniff");
    expect(headers.get("Cache-Control")).toContain("no-transform");
  });

  test.each([
    ["Content-Length: 100", "only this"],
    ["Transfer-Encoding: chunked", "4\r\nonly\r\n"],
  ])("a PUT that breaks off (%s) leaves the old file", async (framing, body) => {
    await send("PUT", "/kept", {}, "old");
    const socket = openTcp(Number(new URL(server.url).port), "127.0.0.1");
    const head = `PUT /v1/volumes/${volume}/files/kept HTTP/1.1\r\nHost: test\r\n${framing}`;
    socket.resume().end(`${head}\r\nAuthorization: Bearer ${SECRET}\r\n\r\n${body}`);
    await once(socket, "close");
    expect(await (await send("GET", "/kept")).text()).toBe("old");
  });

  test("a chunk is stored only for an open upload", async () => {
    const response = await server.request(
      "PUT",
      `/v1/volumes/${volume}/chunks/${"a".repeat(24)}/0?slot=0`,
      {
        headers: { "durafs-sha256": "0".repeat(64) },
        body: bytes(MiB),
      },
    );
    expect((await response.json()).message).toContain("the upload has expired");
    expect(await server.fsck(volume)).toEqual([]);
    expect(await codeOf(server.connect({ volume }).stat("/"))).toBe("ok");
  });
});

test("a compressed PUT, a failed condition on a directory and a junk date are not let through", async () => {
  const files = `/v1/volumes/${await server.createVolume()}/files`;
  const statusOf = async (method, path, headers, body?) =>
    (await server.request(method, files + path, { headers, body })).status;
  expect(await statusOf("PUT", "/f", { "Content-Encoding": "gzip" }, "x")).toBe(415);
  expect(await statusOf("PUT", "/d/", { "If-Match": '"x"' })).toBe(412);
  expect(await statusOf("PUT", "/f", {}, "x")).toBe(201);
  expect(await statusOf("GET", "/f", { "If-Modified-Since": "9999" })).toBe(200);
});
