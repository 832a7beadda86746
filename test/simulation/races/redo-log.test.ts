/** Receipts, totals and directories' times wait in the redo log. They have to survive what comes next. */
import { expect, test, vi } from "vitest";
import { Quota } from "../../../durable-objects/shard/features/quota/quota.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { KiB, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { codeOf, times } from "../../support/data.ts";
import { newStage } from "./stage.ts";

const NEXT = {
  nothing: async () => {},
  "a change that is rolled back after it was logged": ({ run }) =>
    run(async (fs) => {
      const beforeCommit = vi.spyOn(Quota.prototype, "beforeCommit");
      beforeCommit.mockImplementationOnce(() => {
        throw new FsError("ENOSPC");
      });
      const before = await Promise.all([fs.stat("/d"), fs.statfs("/")]);
      expect(await codeOf(fs.unlink("/d/f0"))).toBe("ENOSPC");
      expect(await Promise.all([fs.stat("/d"), fs.statfs("/")])).toEqual(before);
      beforeCommit.mockRestore();
    }),
  "an unlink": ({ run }) => run((fs) => fs.unlink("/d/f0")),
  "a change of times": ({ run }) => run((fs) => fs.utimes("/d", 1, 2)),
  "more frames elsewhere than the log has rows": ({ run }) =>
    run(async (fs) => {
      for (let index = 0; index < 200; index++) await fs.writeFile(`/more${index}`, "");
    }),
  "more receipts than the log has room for": ({ run }) =>
    run((fs) => Promise.all(times(4000, (index) => fs.writeFile(`/more${index}`, "")))),
  "a quiet quarter of an hour": ({ pass }) => pass(15 * MINUTE),
  "a split": ({ splitWithin }) => splitWithin(0, 10 * SECOND),
};

test.each(Object.keys(NEXT))("new files, then %s, and then a restart", async (next) => {
  const stage = await newStage({ shards: 1 });
  const { run, host, deployment, clearAndEnd } = stage;
  const look = () => run((fs) => Promise.all([fs.stat("/d"), fs.stat("/"), fs.statfs("/")]));
  await run((fs) => fs.mkdir("/d"));
  const [empty] = await look();
  await run((fs) => Promise.all(["/d/f0", "/d/f1", "/top"].map((it) => fs.writeFile(it, "abc"))));
  const [filled] = await look();
  await NEXT[next](stage);
  const before = await look();
  expect(filled.etag).not.toBe(empty.etag);
  expect(before[0].ctimeMs).toBeGreaterThanOrEqual(filled.ctimeMs);

  const query = "SELECT count(*) AS rows, total(length(records)) AS length FROM redo";
  const [{ rows, length }] = host("shard/0").disk.query(query);
  expect(rows).toBeLessThanOrEqual(128);
  expect(length).toBeLessThanOrEqual(513 * KiB);

  for (const shard of deployment.hostsOf("shard")) shard.crash();
  expect(await look()).toEqual(before);
  await run((fs) => fs.writeFile("/d/last", ""));
  expect((await look())[0].ctimeMs).toBeGreaterThan(before[0].ctimeMs);
  await clearAndEnd();
});

test.each([0, 200])(
  "a resend finds its receipt after %i other frames and a restart",
  async (frames) => {
    const { prepare, begin, call, run, connect, intercept, host, end } = await newStage({
      shards: 1,
    });
    await prepare("create /log", "create /other");
    const append = begin("append /log 5", await connect());
    const reply = await intercept(/client\/\d+ <- worker POST shards\/0/);
    for (let frame = 0; frame < frames; frame++) await run((fs) => fs.chmod("/other", 0o644));
    host("shard/0").crash();
    reply.fail();
    expect([await append.end(), await call("stat /log")]).toEqual(["ok", "file of 6"]);
    await end();
  },
);
