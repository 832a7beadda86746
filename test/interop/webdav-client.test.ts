import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { createClient } from "webdav";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, MiB } from "../support/data.ts";
import { AWKWARD_NAMES } from "../support/dav.ts";
import { newVolume } from "./support/fixtures.ts";

test.each([1, 8])("the webdav package works on %i shards", async (shards) => {
  const volume = await newVolume(shards);
  const fs = volume.connect();
  const client = createClient(volume.davUrl, { username: "anyone", password: SECRET });

  await client.createDirectory("/a/b", { recursive: true });
  for (const name of AWKWARD_NAMES) await client.putFileContents(`/a/b/${name}`, name);
  const listed = (await client.getDirectoryContents("/a/b")).map(({ basename }) => basename);
  expect(listed.sort()).toEqual(AWKWARD_NAMES.toSorted());
  expect(await client.putFileContents("/a/b/a b", "", { overwrite: false })).toBe(false);
  expect(await client.exists("/missing")).toBe(false);

  const contents = bytes(5 * MiB);
  await client.putFileContents("/a/big.png", Readable.from([contents]));
  await client.copyFile("/a", "/c");
  await client.moveFile("/c/big.png", "/big.png");
  await client.deleteFile("/a");
  expectBytes(await fs.readFile("/big.png"), contents);
  expect(await client.stat("/big.png")).toMatchObject({ size: 5 * MiB, mime: "image/png" });
  const range = { start: 4 * MiB - 5, end: 4 * MiB + 4 };
  const part = await buffer(client.createReadStream("/big.png", { range }));
  expectBytes(part, contents.subarray(range.start, range.end + 1));
  expect((await client.getQuota()).used).toBeGreaterThan(5 * MiB);

  await fs.writeFile("/note", "from the SDK");
  expect(await client.getFileContents("/note", { format: "text" })).toBe("from the SDK");
  const { token } = await client.lock("/note");
  expect(await codeOf(fs.writeFile("/note", ""))).toBe("EBUSY");
  await expect(client.putFileContents("/note", "")).rejects.toMatchObject({ status: 423 });
  await client.putFileContents("/note", "mine", { headers: { If: `(<${token}>)` } });
  await client.unlock("/note", token);
  await fs.appendFile("/note", "!");
  expect(await fs.readFile("/note", "utf8")).toBe("mine!");
  expect(await volume.fsck()).toEqual([]);
});
