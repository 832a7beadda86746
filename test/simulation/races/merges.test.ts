/** A region of a file is merged into one chunk, holes included, while the file goes on changing. */
import { expect, test } from "vitest";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, expectBytes, KiB, MiB, times } from "../../support/data.ts";
import { newStage } from "./stage.ts";

const patch = (offset: number, length: number) =>
  ({ op: "patch", path: "/f", offset, length }) as const;

test.each([
  ["written in a hole", [patch(40 * KiB + 200, 50)]],
  ["written across pieces and holes", [patch(41 * KiB - 10, 3 * KiB)]],
  ["cut short", [`truncate /f ${50 * KiB + 7}`]],
  ["cut short and made long again", [`truncate /f ${50 * KiB + 7}`, `truncate /f ${90 * KiB}`]],
  ["replaced by a small one", [`replace /f ${30 * KiB}`]],
  ["replaced by one that waits for R2", [`replace /f ${90 * KiB}`]],
])("a sparse file is %s during its merge", async (_, wishes) => {
  const { prepare, call, deployment, pass, end } = await newStage({ shards: 1 });
  await prepare("create /f 1");
  const puts = deployment.network.hold(/shard\/0 -> bucket put/);
  for (let index = 0; index < 40; index++) await call(patch((40 + index) * KiB, 100));
  await pass(SECOND);
  expect(puts).toHaveLength(1);
  for (const wish of wishes) expect(await call(wish)).toBe("ok");
  puts[0].deliver();
  await pass(MINUTE);
  await end();
});

test("a writer waits for a compactor that is far behind, and never meets the limit of pieces", async () => {
  const { run, deployment, connect, pass, host, clearAndEnd } = await newStage({ shards: 1 });
  await run((fs) => fs.writeFile("/f", bytes(MiB)));
  const puts = deployment.network.hold(/shard\/0 -> bucket put/);
  const expected = bytes(MiB);
  const { fs, process } = await connect("websocket");
  const writing = deployment.start(process, async () => {
    const file = await fs.open("/f", "r+");
    const writeByte = (index: number) => {
      expected[16 * index + 1] = index;
      return file.write(new Uint8Array([index]), 0, 1, 16 * index + 1);
    };
    for (let first = 0; first < 10_400; first += 200) {
      await Promise.all(times(200, (index) => writeByte(first + index)));
    }
  });
  await pass(MINUTE);
  const [{ extents }] = host("shard/0").disk.query("SELECT extents FROM entries");
  expect(extents).toBe((LIMITS.extentsPerFile * 5) / 8 + 1);
  puts[0].deliver();
  await deployment.finish(writing);
  expectBytes(await run((fs) => fs.readFile("/f")), expected);
  await clearAndEnd();
});
