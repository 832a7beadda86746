/** What access control promises about time, on a clock that a test can trust. */
import { describe, expect, test } from "vitest";
import { KiB, MINUTE, MiB, SECOND } from "../../protocol/model/limits.ts";
import { codeOf, times } from "../support/data.ts";
import { sleep } from "./platform/world.ts";
import { directoryOn, newStage, SHARDS } from "./races/stage.ts";

describe.for(["revoked", "expired"])("a token that is %s", (fate) => {
  test.for([
    { transport: "http", cache: "none" },
    { transport: "websocket", cache: "none" },
    { transport: "websocket", cache: "coherent" },
  ])("stops within 10 s, over $transport with cache $cache", async ({ transport, cache }) => {
    const { deployment, connect, prepare, pass } = await newStage(undefined, {
      DURAFS_OBJECT_RATE: 4,
    });
    const { volume, world } = deployment;
    const home = directoryOn(1);
    const away = directoryOn(2, home);
    await prepare(`mkdir ${home}`, `create ${home}/f`);
    const expiresIn = fate === "expired" ? 30 : undefined;
    const { id, token } = await deployment.asAdmin((admin) =>
      admin.createToken(volume, { expiresIn }),
    );
    const endsAt = world.now + 30 * SECOND;

    // Enough readers to bring on replicas, and a writer that needs a coordinator.
    const jobs = [
      ...times(8, () => (fs) => fs.stat(`${home}/f`)),
      (fs) => fs.mkdir(away).then(() => fs.rmdir(away)),
    ];
    const endings = [];
    for (const job of jobs) {
      const { fs, process } = await connect(transport, { token, cache });
      const work = async () => {
        let code = "ok";
        for (; code === "ok" && world.now < endsAt + MINUTE; await sleep(200)) {
          code = await codeOf(job(fs));
        }
        return { code, lateMs: world.now - endsAt };
      };
      endings.push(deployment.start(process, work));
    }
    await pass(endsAt - world.now);
    if (cache === "none") expect(deployment.hostsOf("replica")).not.toEqual([]);
    if (fate === "revoked") {
      await deployment.asAdmin(({ request }) =>
        request("DELETE", `/v1/volumes/${volume}/tokens/${id}`),
      );
    }
    for (const { code, lateMs } of await deployment.finish(Promise.all(endings))) {
      expect(code).toBe("EACCES");
      expect(lateMs).toBeGreaterThan(-SECOND);
      expect(lateMs).toBeLessThan(10 * SECOND);
    }
    expect(await pass(60 * MINUTE)).toBe("idle");
  });
});

describe("a quota", () => {
  const QUOTA = 4 * MiB;
  const directories = times(SHARDS, (shard) => directoryOn(shard));

  async function limited(shards: number) {
    const stage = await newStage({ shards, quotaBytes: QUOTA });
    await stage.prepare(...directories.map((path) => `mkdir ${path}`));
    const used = async () => (await stage.describe()).usage.bytes;
    return { ...stage, used };
  }

  test("is exact on one shard, and lets a full volume shrink", async () => {
    const { call, prepare, used, deployment } = await limited(1);
    await prepare(`create /f ${QUOTA - 10}`, "create /g 10", "replace /g 10");
    for (const line of ["append /g 1", "create /h 1", "truncate /g 11", `replace /g ${QUOTA}`]) {
      expect(await call(line), line).toBe("EDQUOT");
    }
    expect(await used()).toBe(QUOTA);
    const path = `/v1/volumes/${deployment.volume}`;
    const put = () =>
      deployment.asAdmin(({ request }) => request("PUT", `${path}/files/h`, { body: "x" }));
    const change = (quotaBytes) =>
      deployment.asAdmin(({ json }) => json("PATCH", path, { quotaBytes }));
    expect((await put()).status).toBe(507);
    await change(100);
    await prepare("truncate /f 5000", "unlink /g");
    expect((await put()).status).toBe(507);
    await change(null);
    expect((await put()).status).toBe(201);
  });

  test("is passed by no more than the other shards take in 3 s", async () => {
    const { connect, deployment, used, pass, prepare, call } = await limited(SHARDS);
    const [bytesEach, everyMs] = [10 * KiB, 100];
    const fill = async (directory: string) => {
      const { fs, process } = await connect();
      return async () =>
        deployment.start(process, async () => {
          for (let number = 0; ; number++, await sleep(everyMs)) {
            const code = await codeOf(
              fs.writeFile(`${directory}/${number}`, new Uint8Array(bytesEach)),
            );
            if (code !== "ok") return code;
          }
        });
    };
    const writers = [];
    for (const directory of directories) writers.push(await fill(directory));
    const codes = await deployment.finish(Promise.all(writers.map((start) => start())));
    expect(codes).toEqual(times(SHARDS, () => "EDQUOT"));
    expect(await used()).toBeGreaterThan(QUOTA - bytesEach);
    expect(await used()).toBeLessThan(QUOTA + ((SHARDS - 1) * bytesEach * 3 * SECOND) / everyMs);

    // Room that one shard frees is there for another.
    await call(`remove ${directories[0]}`);
    await pass(5 * SECOND);
    await prepare(`create ${directories[1]}/more ${100 * KiB}`);
    expect(await pass(48 * 60 * MINUTE)).toBe("idle");
  });

  test("holds on the shards that splits make", async () => {
    const { splitWithin, prepare, call } = await limited(1);
    await prepare(
      `create ${directories[0]}/f ${QUOTA / 2}`,
      `create ${directories[1]}/f ${QUOTA / 2}`,
    );
    await splitWithin(0, 5 * SECOND);
    for (const directory of directories) expect(await call(`create ${directory}/g`)).toBe("EDQUOT");
  });
});
