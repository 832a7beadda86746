import { expect, test } from "vitest";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { codeOf, collect, times } from "../../support/data.ts";
import { directoryOn, newStage } from "./stage.ts";

// When shard 0 of one splits, the odd slots leave.
const [LEAVES, STAYS] = [directoryOn(1), directoryOn(2)];
const ONE_SHARD = { shards: 1 };

const pathsOf = (entries: { path: string }[]) => entries.map(({ path }) => path).sort();

/** Fills each directory with more files than a page holds, and gives all the paths. */
async function fill(fs, directories: string[], files = LIMITS.scanPageEntries + 100) {
  const paths = directories.flatMap((directory) => times(files, (i) => `${directory}/${i}`));
  for (const directory of directories) await fs.mkdir(directory);
  await Promise.all(paths.map((path) => fs.writeFile(path, "")));
  return [...directories, ...paths].sort();
}

test("a walk gives everything once, though its shard splits between two pages", async () => {
  const { run, splitWithin, clearAndEnd } = await newStage(ONE_SHARD);
  const all = await run((fs) => fill(fs, [LEAVES, STAYS, directoryOn(1, STAYS)]));
  const { walk, first } = await run(async (fs) => {
    const walk = fs.walk("/");
    return { walk, first: (await walk.next()).value };
  });
  await splitWithin(0, MINUTE);
  expect(pathsOf([first, ...(await run(() => collect(walk)))])).toEqual(all);
  await clearAndEnd();
});

test("a walk sees nothing of the rows that a split has not yet tidied away", async () => {
  const { run, connect, intercept, split, pass, host, clearAndEnd } = await newStage(ONE_SHARD);
  const [gone, inner] = [directoryOn(1, LEAVES), directoryOn(2, LEAVES)];
  await run(async (fs) => {
    for (const directory of [LEAVES, gone, inner]) await fs.mkdir(directory);
    for (const directory of [LEAVES, inner]) await fs.writeFile(`${directory}/old`, "old");
  });
  // It has yet to hear of the split, so it asks the old shard first.
  const stranger = await connect();
  await split(0);
  const release = await intercept(/releaseSplit/);
  host("shard/0").alarmDelayMs = MINUTE;
  release.deliver();
  await pass(SECOND);
  await run(async (fs) => {
    await fs.rmdir(gone);
    await fs.unlink(`${LEAVES}/old`);
    await fs.writeFile(`${LEAVES}/new`, "new");
  });
  expect(host("shard/0").disk.query("SELECT 1 FROM entries WHERE key = 'old'")).toHaveLength(2);
  const files = [`${inner}/old`, `${LEAVES}/new`];
  const look = (fs) => Promise.all([collect(fs.walk("/")), collect(fs.grep("", "/"))]);
  expect((await run(look, stranger)).map(pathsOf)).toEqual([[LEAVES, inner, ...files], files]);
  await clearAndEnd();
});

test("a walk waits for a rename that has been applied on one shard only", async () => {
  const { deployment, prepare, begin, connect, intercept, pass, end } = await newStage();
  await prepare(`mkdir ${LEAVES}`, `mkdir ${STAYS}`, `create ${LEAVES}/f`);
  const rename = begin(`rename ${LEAVES}/f ${STAYS}/f`);
  const finish = await intercept(/-> shard\/2 finish/);
  await pass(200);
  const { fs, process } = await connect();
  const walked = deployment.start(process, () => collect(fs.walk("/")));
  await pass(SECOND);
  finish.deliver();
  expect(pathsOf(await deployment.finish(walked))).toEqual([LEAVES, STAYS, `${STAYS}/f`].sort());
  expect(await rename.end()).toBe("ok");
  await end();
});

test("a directory that is half listed is followed through a rename, and missed if removed", async () => {
  const { run, clearAndEnd } = await newStage();
  const all = await run((fs) => fill(fs, ["/m"], 3 * LIMITS.scanPageEntries));
  const walkWhile = (top: string, change: (fs) => Promise<void>) =>
    run(async (fs) => {
      const walk = fs.walk(top);
      const { value } = await walk.next();
      await change(fs);
      return pathsOf([value, ...(await collect(walk))]);
    });
  expect(await walkWhile("/", (fs) => fs.rename("/m", "/z"))).toEqual(all);
  expect(await codeOf(walkWhile("/z", (fs) => fs.rm("/z", { recursive: true })))).toBe("ENOENT");
  await clearAndEnd();
});

test("many walks in one frame take turns, so that no turn reads too many rows", async () => {
  const { run, clearAndEnd } = await newStage(ONE_SHARD);
  await run((fs) => fill(fs, ["/d"], 1500));
  const usages = await run((fs) => Promise.all(times(40, () => fs.du("/"))));
  expect(usages).toEqual(times(40, () => ({ bytes: 0, files: 1500, directories: 1 })));
  await clearAndEnd();
});
