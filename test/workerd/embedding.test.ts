import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import durafs, { openVolume } from "../../src/worker.ts";
import { adminOf } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, MiB } from "../support/data.ts";

const serve = (bindings) =>
  adminOf("https://durafs.test", (url, init) => durafs.fetch(new Request(url, init), bindings));
const admin = serve(env);

test("openVolume needs no secret, and sees what the routes see", async () => {
  await using fs = await openVolume({ ...env, DURAFS_SECRET: undefined });
  await fs.writeFile("/big", bytes(9 * MiB));
  const response = await admin.request("GET", "/v1/volumes/default/files/big");
  expectBytes(await response.bytes(), bytes(9 * MiB));
  await admin.request("PUT", "/v1/volumes/default/files/big", { body: bytes(MiB) });
  expectBytes(await fs.readFile("/big"), bytes(MiB));
});

test("it makes a volume only when asked to, and keeps one that exists", async () => {
  const volume = "made-here";
  expect(await codeOf(openVolume(env, { volume }))).toBe("ENODEV");
  await (await openVolume(env, { volume, create: true })).writeFile("/first", "");
  expect(await (await openVolume(env, { volume, create: true })).readdir("/")).toEqual(["first"]);
  expect((await admin.json("GET", "/v1/volumes")).volumes).toContainEqual({ name: volume });

  await admin.request("DELETE", `/v1/volumes/${volume}`);
  expect(await (await openVolume(env, { volume, create: true })).readdir("/")).toEqual([]);
});

test.each([
  ["photos", /"options".*an object/],
  [{ volume: 7 }, /"options.volume".*a string/],
  [{ volume: "a/b", create: true }, /^EINVAL/],
  [{ create: "no" }, /create.*boolean/],
])("it refuses the options %j", async (options, complaint) => {
  await expect(openVolume(env, options)).rejects.toThrow(complaint);
});

test("a config that lacks the bucket is told so", async () => {
  const outdated = { ...env, DURAFS_BUCKET: undefined };
  const advice = "must bind DURAFS_BUCKET to an R2 bucket";
  await expect(openVolume(outdated)).rejects.toThrow(advice);
  const response = await serve(outdated).request("GET", "/v1/volumes");
  expect([response.status, await response.text()]).toEqual([503, expect.stringContaining(advice)]);
});
