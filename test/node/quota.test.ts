/** A quota bounds all that a volume stores, and not only its files' bytes. */
import { describe, expect, test } from "vitest";
import { VolumeSession } from "../../client-sdk/session/volume-session.ts";
import { HttpTransport } from "../../client-sdk/transport/http.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, KiB, MiB, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

async function limited(shards: number, quotaBytes: number) {
  const volume = `v-${crypto.randomUUID()}`;
  await server.json("PUT", `/v1/volumes/${volume}`, { shards, quotaBytes });
  return { volume, fs: server.connect({ volume }) };
}

/** How many calls pass before the first is refused for the quota. */
async function callsUntilFull(most: number, call: (number: number) => Promise<unknown>) {
  for (let number = 0; number < most; number++) {
    const code = await codeOf(call(number));
    if (code === "EDQUOT") return number;
    expect(code).toBe("ok");
  }
  return Infinity;
}

describe.for([1, 8])("on %i shards", (shards) => {
  test("a symlink needs room for its target, in a transaction too", async () => {
    await using fs = (await limited(shards, 100)).fs;
    await fs.writeFile("/f", bytes(95));
    expect(await codeOf(fs.symlink("123456", "/link"))).toBe("EDQUOT");
    expect(await codeOf(fs.transaction((tx) => tx.symlink("123456", "/link")))).toBe("EDQUOT");
    await fs.symlink("12345", "/link");
  });

  test("xattrs are bounded over all shards, and removing some makes room", async () => {
    const { volume, fs } = await limited(shards, MiB);
    await using _ = fs;
    const set = (number) => fs.setxattr(`/${number}`, "user.a", bytes(64 * KiB - 100));
    await Promise.all(times(18, (number) => fs.mkdir(`/${number}`)));
    for (let number = 0; number < 16; number++) await set(number);
    // Setting the quota again has every shard hear of the others.
    const survey = () => server.json("PATCH", `/v1/volumes/${volume}`, { quotaBytes: MiB });
    await survey();
    expect([await codeOf(set(16)), await codeOf(set(3))]).toEqual(["EDQUOT", "ok"]);
    const property = `<propertyupdate xmlns="DAV:"><set><prop><p xmlns="urn:x">${"x".repeat(9000)}</p></prop></set></propertyupdate>`;
    const patched = await server.request("PROPPATCH", `/dav/${volume}/17`, { body: property });
    expect(`${patched.status} ${await patched.text()}`).toContain("507");
    await fs.rmdir("/0");
    await survey();
    expect(await codeOf(set(16))).toBe("ok");
  });

  test("unfinished uploads are bounded, and many small ones fit", async () => {
    const { volume, fs } = await limited(shards, 2 * MiB);
    await using _ = fs;
    // A transaction uploads even files that are this small.
    const store = (number) => fs.transaction((tx) => tx.writeFile(`/${number}`, bytes(40 * KiB)));
    await Promise.all(times(40, store));
    const volumeUrl = `${server.url}/v1/volumes/${volume}`;
    const transport = new HttpTransport({ volumeUrl, token: SECRET, fetch });
    const { router } = new VolumeSession({ runtime: systemRuntime, retryMs: 30_000, transport });
    const chunk = bytes(2 * MiB - 8 * KiB);
    const uploads = [];
    const leaveUnfinished = async () => {
      const { value } = await router.call("beginUpload", "/big", { create: "missing" });
      uploads.push(value);
      await transport.putChunk({ blob: value.blob, index: 0 }, value.slot, chunk);
    };
    expect(await callsUntilFull(12, leaveUnfinished)).toBe(9);
    await router.callSlot("abortUpload", uploads[0].slot, { blob: uploads[0].blob });
    await leaveUnfinished();
  });
});

test("names are bounded, however they are made", async () => {
  await using fs = (await limited(1, KiB)).fs;
  await Promise.all(times(LIMITS.quotaNames, (number) => fs.writeFile(`/${number}`, "")));
  expect(await callsUntilFull(9, (number) => fs.mkdir(`/d${number}`))).toBe(2);
  const calls = [
    () => fs.writeFile("/new", ""),
    () => fs.symlink("x", "/new"),
    () => fs.transaction((tx) => tx.writeFile("/new", "")),
  ];
  for (const call of calls) expect(await codeOf(call()), String(call)).toBe("EDQUOT");
  await fs.rename("/0", "/renamed");
  await fs.writeFile("/1", "still writable");
  await fs.unlink("/2");
  await fs.writeFile("/new", "");
});
