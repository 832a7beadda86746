import { expect, test } from "vitest";
import { bytes, codeOf, KiB, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function concurrency(begin: Begin) {
  test("of many exclusive creates of one name, exactly one wins", async () => {
    const { fs, dir, stranger } = await begin();
    const clients = [fs, fs, fs, await stranger(), await stranger()];
    for (const create of [
      (client, i) => client.writeFile(`${dir}/f`, `${i}`, { flag: "wx" }),
      (client) => client.mkdir(`${dir}/d`),
    ]) {
      const codes = await Promise.all(clients.map((client, i) => codeOf(create(client, i))));
      expect(codes.toSorted()).toEqual([...times(4, () => "EEXIST"), "ok"]);
    }
  });

  test("concurrent appends neither overlap nor tear", async () => {
    const { fs, dir, stranger } = await begin();
    const clients = [fs, await stranger()];
    const lines = times(300, (i) => `${i}:`.padEnd(i % 50 === 0 ? 300 * KiB : 30 * KiB, "x"));
    await Promise.all(lines.map((line, i) => clients[i % 2].appendFile(`${dir}/log`, `${line}\n`)));
    const found = (await fs.readFile(`${dir}/log`, "utf8")).trimEnd().split("\n");
    const summary = (line) => `${line.slice(0, 5)} ${line.length}`;
    expect(found.map(summary).sort()).toEqual(lines.map(summary).sort());
  });

  test("a name that is replaced by renames is never missing, and never a mix", async () => {
    const { fs, dir, stranger } = await begin();
    const reader = await stranger();
    await fs.writeFile(`${dir}/current`, new Uint8Array(KiB));
    let writing = true;
    const reading = (async () => {
      while (writing) expect(new Set(await reader.readFile(`${dir}/current`)).size).toBe(1);
    })();
    for (let i = 1; i <= 12; i++) {
      await fs.mkdir(`${dir}/${i}`);
      await fs.writeFile(`${dir}/${i}/next`, new Uint8Array(i * 5 * KiB).fill(i));
      await fs.rename(`${dir}/${i}/next`, `${dir}/current`);
    }
    writing = false;
    await reading;
  });

  test("two directories cannot be moved into each other", async () => {
    const { fs, dir, stranger } = await begin();
    const other = await stranger();
    for (const [a, b] of times(5, (i) => [`${dir}/a${i}`, `${dir}/b${i}`])) {
      await Promise.all([fs.mkdir(a), fs.mkdir(b)]);
      const codes = await Promise.all(
        [fs.rename(a, `${b}/a`), other.rename(b, `${a}/b`)].map(codeOf),
      );
      expect(codes.toSorted()).toEqual(["ENOENT", "ok"]);
    }
    expect(await fs.readdir(dir, { recursive: true })).toHaveLength(10);
  });

  test("overlapping recursive mkdirs all succeed", async () => {
    const { fs, dir, stranger } = await begin();
    const clients = [fs, await stranger()];
    const leaves = times(40, (i) => `${dir}/a/${i % 2}/${i % 4}/${i}`);
    await Promise.all(leaves.map((leaf, i) => clients[i % 2].mkdir(leaf, { recursive: true })));
    expect(await fs.readdir(dir, { recursive: true })).toHaveLength(1 + 2 + 4 + 40);
  });

  test("more replies than one frame holds all arrive", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "");
    await fs.appendFile(`${dir}/f`, bytes(200 * KiB));
    const reads = await Promise.all(times(100, () => fs.readFile(`${dir}/f`)));
    expect(reads.map(({ length }) => length)).toEqual(times(100, () => 200 * KiB));
  });

  test("close lets the calls under way finish, and refuses later ones", async () => {
    const { fs, dir, stranger } = await begin();
    const write = fs.mkdir(`${dir}/a/b/c`, { recursive: true });
    await fs.close();
    expect(await (await stranger()).readdir(`${dir}/a/b`)).toEqual(["c"]);
    expect(await write).toBe(`${dir}/a`);
    expect(await codeOf(fs.stat(dir))).toBe("EBADF");
  });
}
