/** The admin client does the same from outside and from inside a Worker. */
import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connectAdmin, FsError } from "../../client-sdk/index.ts";
import { createHandler, openAdmin, openVolume } from "../../src/worker.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, MiB } from "../support/data.ts";

const url = "https://host.test/files";
const handler = createHandler({ basePath: "/files" });
const service = { fetch: (target, init?) => handler.fetch(new Request(target, init), env) };
const outside = (options = {}) => connectAdmin({ url, token: SECRET, fetch: service, ...options });
const inside = (options = {}) => openAdmin(env, { url, ...options });

async function newVolume(open = inside, settings = {}) {
  const volume = env.DURAFS_CATALOG.newUniqueId();
  const status = await open().createVolume(volume, settings);
  return { volume, status, admin: open({ volume }), fs: await openVolume(env, { volume }) };
}

describe.each([
  ["connectAdmin", outside],
  ["openAdmin", inside],
])("%s", (_, open) => {
  test("makes, describes, limits and deletes a volume that an object's id names", async () => {
    const { volume, status, admin, fs } = await newVolume(open, { shards: 4, quotaBytes: 5 });
    const name = String(volume);
    expect(status).toMatchObject({ name, settings: { shards: 4, quotaBytes: 5 } });
    expect(await open().listVolumes()).toContain(name);
    expect((await open().status()).name).toBe("default");
    expect(await codeOf(fs.writeFile("/f", "too long"))).toBe("EDQUOT");
    expect((await admin.setQuota(Infinity)).settings.quotaBytes).toBe(null);
    await fs.writeFile("/f", "too long");
    expect((await open().forVolume(name).status()).usage).toEqual({ entries: 1, bytes: 8 });
    expect(await codeOf(admin.createVolume(name, { shards: 2 }))).toBe("EEXIST");
    await admin.deleteVolume(volume);
    const error = await admin.status().catch((it) => it);
    expect([error instanceof FsError, error.code]).toEqual([true, "ENODEV"]);
  });

  test("makes a token that finds its own volume, and shares only its own files", async () => {
    const { volume, admin, fs } = await newVolume(open);
    await fs.mkdir("/in");
    await Promise.all([fs.writeFile("/in/f.txt", "text"), fs.writeFile("/out", "")]);
    const { token, ...record } = await admin.createToken({
      prefix: "/in",
      label: "é",
      expiresIn: 60,
    });
    expect(await admin.listTokens()).toEqual([record]);
    expect(await admin.whoami()).toEqual({
      admin: true,
      prefix: "/",
      access: "write",
      expiresAt: null,
    });

    const holder = outside({ token });
    expect(await holder.whoami()).toMatchObject({
      admin: false,
      volume: String(volume),
      id: record.id,
    });
    expect(await (await service.fetch((await holder.createLink("/in/f.txt")).url)).text()).toBe(
      "text",
    );
    expect(await codeOf(holder.createLink("/out"))).toBe("EACCES");
    expect(await codeOf(holder.createToken())).toBe("EACCES");
    await admin.revokeToken(record.id);
    expect(await admin.listTokens()).toEqual([]);
  });

  test("makes links to upload and to download", async () => {
    const { admin } = await newVolume(open);
    expect(await codeOf(admin.createLink("/f.txt"))).toBe("ENOENT");
    const upload = await admin.createLink("/f.txt", { access: "write", expiresIn: 60 });
    await service.fetch(upload.url, { method: "PUT", body: "sent" });
    expect(await (await service.fetch((await admin.createLink("/f.txt")).url)).text()).toBe("sent");
  });

  test("mounts, syncs, migrates, drains and unmounts", async () => {
    const { volume, admin, fs } = await newVolume(open);
    const sources = ["a", "b"].map((name) => ({
      ...{ type: "r2", binding: "DURAFS_BUCKET", name, prefix: `mounted-${volume}/${name}` },
    }));
    const stored = async () =>
      (await env.DURAFS_BUCKET.list({ prefix: `mounted-${volume}/` })).objects.map(({ key }) =>
        key.slice(key.indexOf("/")),
      );
    await admin.mount("/m", { sources, writeBackSeconds: 3600 });
    await fs.writeFile("/m/f", "text");
    expect((await admin.mountStatus("/m")).dirtyPaths).toEqual(["/m/f"]);
    expect((await admin.syncMount("/m")).dirty).toBe(0);
    await admin.migrateFile("/m", "/m/f", "b");
    expect(await stored()).toEqual(["/b/f"]);
    await env.DURAFS_BUCKET.put(`mounted-${volume}/a/late`, "");
    await admin.refreshMount("/m");
    expect(await fs.readdir("/m")).toEqual(["f", "late"]);
    await admin.drainSource("/m", "b");
    await expect.poll(stored, { timeout: 30_000 }).toEqual(["/a/f", "/a/late"]);
    expect((await admin.listMounts()).map(({ path }) => path)).toEqual(["/m"]);
    await admin.unmount("/m");
    expect(await admin.listMounts()).toEqual([]);
  });

  test("fsck finds a chunk that is gone", async () => {
    const { admin, fs } = await newVolume(open, { shards: 4 });
    const keys = async () => (await env.DURAFS_BUCKET.list()).objects.map(({ key }) => key);
    const before = await keys();
    await fs.writeFile("/big", bytes(MiB));
    expect(await admin.fsck({ deep: true })).toEqual({ problems: [] });
    await env.DURAFS_BUCKET.delete((await keys()).filter((key) => !before.includes(key)));
    const heard = [];
    const { problems } = await admin.fsck({ onProblem: (it) => heard.push(it) });
    expect([problems.length, heard]).toEqual([1, problems]);
  });

  test("refuses what would reach further or last longer than was meant", async () => {
    const { admin } = await newVolume(open);
    for (const [call, complaint] of [
      [() => admin.deleteVolume(), /'volume' is invalid/],
      [() => admin.deleteVolume("-"), /^EINVAL.*a volume's name/],
      [() => admin.createToken("/photos"), /"options".*an object/],
      [() => admin.createToken({ expiresIn: Number.NaN }), /'expiresIn' cannot be NaN/],
      [() => admin.createToken({ prefix: () => "/a" }), /'prefix' cannot be a function/],
      [() => admin.createToken({ expires: 60 }), /EINVAL.*expires/],
      [() => admin.setQuota(Number.NaN), /cannot be NaN/],
      [() => admin.setQuota(), /a number or null/],
      [() => admin.revokeToken(".."), /hexadecimal/],
      [() => admin.unmount("/m", { force: "no" }), /force.*boolean/],
      [() => admin.unmount("/m/../.."), /no '\.\.'/],
    ]) {
      await expect(call()).rejects.toThrow(complaint);
    }
    expect(await admin.listTokens()).toEqual([]);
  });
});

test("openAdmin needs the secret and the URL only for links, and says how to add each", async () => {
  const { volume, fs } = await newVolume();
  await fs.writeFile("/f", "");
  const secretless = { ...env, DURAFS_SECRET: undefined };
  const bare = openAdmin(secretless, { volume });
  await bare.createToken();
  await bare.mount("/m", { sources: [{ type: "r2", binding: "DURAFS_BUCKET", prefix: "bare" }] });
  expect(await bare.fsck()).toEqual({ problems: [] });
  await expect(bare.createLink("/f")).rejects.toThrow("openAdmin(env, { url:");
  const link = openAdmin(secretless, { volume, url }).createLink("/f");
  await expect(link).rejects.toThrow("wrangler secret put DURAFS_SECRET");
  expect(() => openAdmin(env, { url: "/files" })).toThrow(/options.url.*https:/);
  expect(() => openAdmin({})).toThrow("DURAFS_BUCKET");
});

test("openAdmin works inside a Durable Object", async () => {
  const stub = env.DURAFS_CATALOG.get(env.DURAFS_CATALOG.newUniqueId());
  const status = await runInDurableObject(stub, (_, { id }) => openAdmin(env).createVolume(id));
  expect(status.name).toBe(String(stub.id));
});

test("a request that looks like one of openAdmin's has no rights", async () => {
  const asked = ["https://durafs.invalid/v1/volumes", "https://host.test/v1/volumes"].map((it) =>
    createHandler().fetch(
      new Request(it, { headers: { "Content-Type": "application/json" } }),
      env,
    ),
  );
  const [responses] = await Promise.all([Promise.all(asked), inside().listVolumes()]);
  expect(responses.map(({ status }) => status)).toEqual([401, 401]);
});

test.each([
  ["EIO", /^no answer from https:\/\/host.test$/, () => Promise.reject(new Error("reset"))],
  ["EIO", /answered 503/, async () => new Response("busy", { status: 503 })],
  ["EPROTO", /a durafs URL/, async () => new Response("<p>Sign in</p>")],
  ["EPROTO", /a durafs URL/, async () => new Response("nothing", { status: 404 })],
])("a server that fails gives an FsError, %s %s", async (code, message, fetch) => {
  const error = await outside({ fetch })
    .deleteVolume("v")
    .catch((it) => it);
  expect(error).toBeInstanceOf(FsError);
  expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
});

test("a server that never answers gives ETIMEDOUT, and one that does leaves no timer", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  await outside({ fetch: async () => new Response(null, { status: 204 }) }).deleteVolume("v");
  expect(vi.getTimerCount()).toBe(0);
  const fetch = (_, { signal }) => new Promise((_, fail) => signal.addEventListener("abort", fail));
  const code = codeOf(outside({ fetch }).whoami());
  vi.runAllTimers();
  expect(await code).toBe("ETIMEDOUT");
});
