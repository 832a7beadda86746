/** Today's code, on what each release has stored and on what its SDK sends. */
import { on, once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { COORDINATOR_MIGRATIONS } from "../../durable-objects/coordinator/schema.ts";
import { MOUNT_MIGRATIONS } from "../../durable-objects/mount/schema.ts";
import { SCRATCH_MIGRATIONS } from "../../durable-objects/scratch/schema.ts";
import { SHARD_MIGRATIONS } from "../../durable-objects/shard/schema.ts";
import { VOLUME_MIGRATIONS } from "../../durable-objects/volume/schema.ts";
import { bodyFromJson, frameToJson, patternOf, send } from "../release/exchanges.ts";
import { digestOf, filler, folderOf, readFixture, sha256 } from "../release/fixtures.ts";
import { CATCH_UP_MS, SECOND, startHarness, surveyAll } from "../release/harness.ts";
import { PINS } from "../release/pins.ts";
import { codeOf, expectBytes, KiB } from "../support/data.ts";
import { startServer } from "../support/server.ts";

/** The catalog keeps its list beside its class, which loads only in workerd. */
function catalogMigrations() {
  const url = new URL("../../durable-objects/catalog/index.ts", import.meta.url);
  const [list] = readFileSync(url, "utf8").match(/CATALOG_MIGRATIONS.*?^\];/ms);
  return [...list.replaceAll("\r", "").matchAll(/`([^`]*)`/g)].map(([, step]) => step);
}

const MIGRATIONS = {
  catalog: catalogMigrations(),
  coordinator: COORDINATOR_MIGRATIONS,
  mount: MOUNT_MIGRATIONS,
  scratch: SCRATCH_MIGRATIONS,
  shard: SHARD_MIGRATIONS,
  volume: VOLUME_MIGRATIONS,
};

describe.each(Object.keys(PINS))("release %s", (release) => {
  const notes = readFixture(release, "notes");

  /** Today's code, deployed over the release's storage with the release's `wrangler.toml`. */
  async function deploy() {
    const config = join(folderOf(release), "wrangler.toml");
    const server = await startHarness(startServer, { config });
    onTestFinished(server.stop);
    await server.load(release);
    return server;
  }

  async function expectSound(server) {
    for (const { name } of (await server.json("GET", "/v1/volumes")).volumes) {
      expect(await server.fsck(name, { deep: true }), name).toEqual([]);
    }
  }

  async function expectSurvey(server, name: string) {
    expect(await surveyAll(server, notes.now)).toEqual(readFixture(release, name));
  }

  test("its fixtures are unedited", () => {
    expect(digestOf(release)).toBe(PINS[release].fixtures);
  });

  test.each(Object.keys(PINS[release].migrations))("its %s migrations are unedited", (kind) => {
    const pinned = PINS[release].migrations[kind];
    expect(MIGRATIONS[kind].slice(0, pinned.length).map(sha256)).toEqual(pinned);
  });

  test("its alarms finish what was under way, and later reclaim what has expired", async () => {
    const server = await deploy();
    await server.wait(CATCH_UP_MS);
    await expectSurvey(server, "caught-up");
    await expectSound(server);
    await server.waitForExpiry();
    await expectSurvey(server, "expired");
    await expectSound(server);
    expect(server.logs).toEqual([]);
  });

  test("its SDK gets the replies that it got", async () => {
    const server = await deploy();
    for (const { wait, request, reply } of readFixture(release, "exchanges")) {
      if (wait) {
        await server.wait(wait);
        continue;
      }
      const label = `${request.path} ${JSON.stringify(request.body?.packets ?? "")}`;
      const { reply: actual } = await send(server.url, request);
      expect(actual, label).toMatchObject(patternOf(reply, expect));
    }
    await expectSound(server);
  });

  test("its SDK hears on its sockets what it heard", async () => {
    const server = await deploy();
    const [sockets, inboxes] = [[], []];
    for (const { socket, opens, protocols, says, hears } of readFixture(release, "sockets")) {
      if (opens) {
        sockets[socket] = new WebSocket(server.url + opens, protocols);
        inboxes[socket] = on(sockets[socket], "message", { close: ["close"] });
        onTestFinished(() => sockets[socket].terminate());
        await once(sockets[socket], "open");
      } else if (says) {
        sockets[socket].send(bodyFromJson(says));
      } else {
        const { value: message } = await inboxes[socket].next();
        expect(message && frameToJson(message[0])).toMatchObject(patternOf(hears, expect));
      }
    }
  });

  test("its tokens, links, locks, quotas and cursors hold", async () => {
    const server = await deploy();
    const { tokens, link, locks, cursor } = notes.files;
    const put = async (path: string, headers = {}) =>
      (await server.request("PUT", `/dav/${path}`, { headers, body: "new" })).status;
    const statusWith = async ({ token }, path: string) => {
      const headers = { Authorization: `Bearer ${token}` };
      return (await server.request("GET", `/dav/files${path}`, { headers })).status;
    };

    expect(await (await fetch(server.url + link)).text()).toBe("hello");
    expect(await statusWith(tokens.writer, "/bytes/inline")).toBe(200);
    expect(await statusWith(tokens.writer, "/private")).toBe(403);
    expect(await statusWith(tokens.reader, "/private")).toBe(200);
    expect(await statusWith(tokens.revoked, "/private")).toBe(401);

    const held = [
      ["files/locked/file", locks.file],
      ["files/locked/folder/file", locks.folder],
      ["grown/tree/d5/a", notes.grown.lock],
    ];
    for (const [path, lock] of held) {
      expect(await put(path), path).toBe(423);
      expect(await put(path, { If: `(${lock})` }), path).toBe(204);
    }
    const headers = { Depth: "0" };
    const properties = await server.request("PROPFIND", "/dav/files/docs/small.txt", { headers });
    expect(await properties.text()).toMatch(/colour[^>]*>green</);

    await using files = server.connect({ volume: "files" });
    await using grown = server.connect({ volume: "grown" });
    expect(await codeOf(files.truncate("/private", 2 ** 24))).toBe("EDQUOT");
    expect(await codeOf(files.appendFile("/live/open", "!"))).toBe("EBUSY");
    expect(await eventsAfter(files, "/inbox", cursor, 3)).toEqual([
      "rename new",
      "change old",
      "rename seen",
    ]);
    // Between directories, events have no order.
    expect((await eventsAfter(grown, "/tree", notes.grown.cursor, 7)).sort()).toEqual([
      "change d5/a",
      "rename d0/chunk",
      "rename d0/chunk",
      "rename d2",
      "rename d3/moved",
      "rename d4",
      "rename d7/chunk",
    ]);

    await server.waitForExpiry();
    expect((await fetch(server.url + link)).status).toBe(403);
    expect(await statusWith(tokens.reader, "/private")).toBe(401);
    expect(await statusWith(tokens.writer, "/bytes/inline")).toBe(200);
    expect(await put("files/locked/file")).toBe(204);
  });

  test("each of its volumes takes writes", async () => {
    const server = await deploy();
    await server.wait(CATCH_UP_MS);
    const bytes = filler("written today", 40 * KiB);
    for (const [volume, { tree }] of Object.entries(readFixture(release, "caught-up").volumes)) {
      const root = "/m" in tree ? "/m" : "";
      await using fs = server.connect({ volume });
      await fs.mkdir(`${root}/today`);
      await fs.writeFile(`${root}/draft`, bytes);
      await fs.rename(`${root}/draft`, `${root}/today/file`);
      expectBytes(await fs.readFile(`${root}/today/file`), bytes);
      const inos = Object.values(tree).map(({ stamps }) => Number.parseInt(stamps, 10));
      expect(inos).not.toContain((await fs.stat(`${root}/today/file`)).ino);
    }

    // Its old keys are still known to be the mount's own, so none of this is a new conflict.
    await using fs = server.connect({ volume: "mounted" });
    await fs.writeFile("/m/written", "again");
    await fs.rename("/m/large", "/m/today/large");
    await fs.unlink("/m/listed");
    await server.wait(20 * SECOND);
    const status = await server.json("GET", "/v1/volumes/mounted/mounts/m");
    expect(status).toMatchObject({ dirty: 0, failing: 0, conflicts: [{ path: "/m/contested" }] });
    const bucket = await server.bucket("FILES");
    const textOf = async (key) => (await bucket.get(`data/${key}`))?.text();
    expect(await textOf("today/file")).toBe(bytes.toString());
    expect(await textOf("today/large")).toBe(filler("theirs", 40 * KiB).toString());
    expect(await textOf("written")).toBe("again");
    expect([await textOf("large"), await textOf("listed")]).toEqual([undefined, undefined]);
    await expectSound(server);
  });
});

async function eventsAfter(fs, path: string, cursor: string, count: number) {
  const events = [];
  for await (const { eventType, filename } of fs.watch(path, { recursive: true, cursor })) {
    if (events.push(`${eventType} ${filename}`) === count || eventType === "overflow") break;
  }
  return events;
}
