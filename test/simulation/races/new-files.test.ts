/** A create stores only its entry. What follows from it has to survive whatever comes next. */
import { expect, test, vi } from "vitest";
import { Totals } from "../../../durable-objects/shard/rows/totals.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { codeOf, times } from "../../support/data.ts";
import { newStage } from "./stage.ts";

const NEXT = {
  nothing: async () => {},
  "a change that is rolled back": async (fs) => {
    const beforeCommit = vi.spyOn(Totals.prototype, "beforeCommit");
    beforeCommit.mockImplementationOnce(() => {
      throw new FsError("ENOSPC");
    });
    expect(await codeOf(fs.unlink("/d/f0"))).toBe("ENOSPC");
    beforeCommit.mockRestore();
  },
  "an unlink": (fs) => fs.unlink("/d/f0"),
  "a change of times": (fs) => fs.utimes("/d", 1, 2),
  "more creates than are kept in the log": (fs) =>
    Promise.all(times(1100, (index) => fs.writeFile(`/d/more${index}`, ""))),
};

test.each(Object.keys(NEXT))("new files, then %s, and then a restart", async (next) => {
  const { run, host, clearAndEnd } = await newStage({ shards: 1 });
  const look = () => run((fs) => Promise.all([fs.stat("/d"), fs.stat("/"), fs.statfs("/")]));
  await run((fs) => fs.mkdir("/d"));
  const [empty] = await look();
  await run((fs) => Promise.all(["/d/f0", "/d/f1", "/top"].map((it) => fs.writeFile(it, "abc"))));
  await run(NEXT[next]);
  const before = await look();
  expect(before[0].etag).not.toBe(empty.etag);

  host("shard/0").crash();
  expect(await look()).toEqual(before);
  await run((fs) => fs.writeFile("/d/last", ""));
  expect((await look())[0].ctimeMs).toBeGreaterThan(before[0].ctimeMs);
  await clearAndEnd();
});
