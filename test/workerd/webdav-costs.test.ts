import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import worker from "../../src/index.ts";
import { adminOf } from "../support/admin.ts";
import { times } from "../support/data.ts";
import { davOf, set, update } from "../support/dav.ts";
import { newVolume } from "./support.ts";

/** A WebDAV client whose requests note each shard or coordinator that they call. */
async function begin(shards: number) {
  const { name, fs } = await newVolume(shards);
  let calls = 0;
  const counted = (namespace) => ({
    getByName(...args) {
      calls++;
      return namespace.getByName(...args);
    },
  });
  const bindings = { ...env };
  for (const role of ["SHARD", "COORDINATOR", "VOLUME", "CATALOG"]) {
    bindings[`DURAFS_${role}`] = counted(env[`DURAFS_${role}`]);
  }
  const { request } = adminOf("https://durafs.test", (url, init) =>
    worker.fetch(new Request(url, init), bindings),
  );
  const dav = davOf(request, name);
  await fs.mkdir("/a/b", { recursive: true });
  await dav.props("/a/b");
  const callsOf = async (...args) => {
    calls = 0;
    await dav.want(...args);
    return calls;
  };
  return { ...dav, fs, callsOf };
}

describe.each([1, 8])("on %i shards", (shards) => {
  test("a request without conditions is one object call, even beside a lock", async () => {
    const { callsOf, lock, to } = await begin(shards);
    await lock("/a/b/locked");
    for (const request of [
      [201, "PUT", "/a/b/f", { "X-OC-Mtime": "1" }, "new"],
      [204, "PUT", "/a/b/f", {}, "again"],
      [423, "PUT", "/a/b/locked"],
      [200, "GET", "/a/b/f"],
      [200, "HEAD", "/a/b/f"],
      [207, "PROPFIND", "/a/b/f", { Depth: "0" }],
      [404, "PROPFIND", "/a/b/._f", { Depth: "0" }],
      [207, "PROPPATCH", "/a/b/f", {}, update(set("<x:a/>"))],
      [201, "MOVE", "/a/b/f", to("/a/b/g")],
      [204, "DELETE", "/a/b/g"],
    ]) {
      expect(await callsOf(...request), request.join(" ")).toBe(1);
    }
  });

  test("a lock token adds one call", async () => {
    const { callsOf, lock } = await begin(shards);
    const If = `(${await lock("/a/b/f")})`;
    expect(await callsOf(204, "PUT", "/a/b/f", { If }, "text")).toBe(2);
  });

  test("a listing calls nothing for a file, and each shard once for the subfolders", async () => {
    const { callsOf, fs } = await begin(shards);
    await Promise.all(times(200, (n) => fs.writeFile(`/a/b/f${n}`, "")));
    expect(await callsOf(207, "PROPFIND", "/a/b", { Depth: "1" })).toBe(2);
    await Promise.all(times(60, (n) => fs.mkdir(`/a/b/d${n}`)));
    expect(await callsOf(207, "PROPFIND", "/a/b", { Depth: "1" })).toBeLessThanOrEqual(2 + shards);
  });
});
