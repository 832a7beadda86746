import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { times } from "../support/data.ts";
import { admin, newVolume, rowsOf } from "./support.ts";

test("listing a mounted directory reads rows in proportion to its keys", async () => {
  const perKey = [];
  for (const keys of [110, 1100]) {
    const volume = await newVolume();
    const prefix = `mounted-${volume.name}/`;
    await Promise.all(times(keys, (number) => env.DURAFS_BUCKET.put(prefix + number, "x")));
    const route = `/v1/volumes/${volume.name}/mounts/m`;
    await admin.json("PUT", route, { sources: [{ type: "r2", binding: "DURAFS_BUCKET", prefix }] });
    const list = async () => expect((await volume.fs.readdir("/m")).length).toBe(keys);
    const first = await rowsOf(volume, list);
    await admin.json("POST", route, { action: "refresh" });
    const again = await rowsOf(volume, list);
    perKey.push(first.read / keys, again.read / keys);
  }
  expect(Math.min(...perKey)).toBeGreaterThan(1);
  expect(Math.max(...perKey)).toBeLessThan(10);
});
