import { expect, test } from "vitest";
import { equalBytes } from "../../../protocol/model/bytes.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { bytes, UPLOADED } from "../../support/data.ts";
import { addSource } from "../platform/source-server.ts";
import { sleep } from "../platform/world.ts";
import { newStage } from "./stage.ts";

const DATA = bytes(UPLOADED);

test.each([10001, 10043, 10058])(
  "a second of R2's error %i in the volume's own bucket fails no call",
  async (code) => {
    const { deployment, run } = await newStage();
    const { world, bucket, volume } = deployment;
    let [failsUntil, refused] = [0, 0];
    for (const method of ["get", "head", "put", "list"]) {
      const call = bucket[method].bind(bucket);
      bucket[method] = async (...args) => {
        if (world.now >= failsUntil) return call(...args);
        refused++;
        await sleep(1);
        throw new Error(`${method}: Please try again. (${code})`);
      };
    }
    const source = addSource(deployment, "A", "r2");
    source.store("f", DATA);
    const route = `/v1/volumes/${volume}/mounts/m`;
    const settings = { sources: [source.settings], writeBackSeconds: 3600 };
    await deployment.asAdmin(({ json }) => json("PUT", route, settings));

    const calls = {
      write: () => run((fs) => fs.writeFile("/f", DATA)),
      read: async () => expect(equalBytes(await run((fs) => fs.readFile("/f")), DATA)).toBe(true),
      copyUp: () => run((fs) => fs.appendFile("/m/f", "!")),
      writeBack: () => deployment.asAdmin(({ json }) => json("POST", route, { action: "sync" })),
      fsck: async () => expect(await deployment.asAdmin((it) => it.fsck(volume))).toEqual([]),
    };
    for (const [name, call] of Object.entries(calls)) {
      [failsUntil, refused] = [world.now + SECOND, 0];
      await call();
      expect(refused, name).toBeGreaterThan(0);
    }
    expect(source.objects.get("f").size).toBe(DATA.length + 1);
  },
);
