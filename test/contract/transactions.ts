import { expect, test } from "vitest";
import { LIMITS, TransactionConflictError, withTransaction } from "../../client-sdk/public.ts";
import { bytes, codeOf, collect, drain, expectBytes, KiB, MiB, times } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function transactions(begin: Begin) {
  test("a transaction sees its own changes, and others see them only after it", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/index`, "1");
    await fs.writeFile(`${dir}/old`, "old");
    await fs.setxattr(`${dir}/old`, "user.tag", "kept");
    const { ino } = await fs.stat(`${dir}/old`);
    const listAll = (it) => it.readdir(dir, { recursive: true });
    const after = ["index", "link", "posts", "posts/2026", "posts/2026/new", "posts/2026/old"];

    const result = await fs.transaction(async (tx) => {
      await tx.mkdir(`${dir}/posts/2026`, { recursive: true });
      await tx.symlink("posts/2026", `${dir}/link`);
      await tx.writeFile(`${dir}/link/new`, "new", { mode: 0o600 });
      await tx.rename(`${dir}/old`, `${dir}/link/../2026/old`);
      await tx.appendFile(`${dir}/posts/2026/old`, "er");
      await tx.appendFile(`${dir}/index`, "2");
      expect(await listAll(tx)).toEqual(after);
      expect(await collect(tx.glob("posts/*/n*", { cwd: dir }))).toEqual(["posts/2026/new"]);
      expect(await tx.getxattr(`${dir}/link/old`, "user.tag", "utf8")).toBe("kept");
      expect(await listAll(fs)).toEqual(["index", "old"]);
      expect(await fs.readFile(`${dir}/index`, "utf8")).toBe("1");
      return tx.readFile(`${dir}/index`, "utf8");
    });

    expect([result, await listAll(fs)]).toEqual(["12", after]);
    expect(await fs.readFile(`${dir}/link/old`, "utf8")).toBe("older");
    expect((await fs.stat(`${dir}/link/old`)).ino).toBe(ino);
    expect(await fs.getxattr(`${dir}/link/old`, "user.tag", "utf8")).toBe("kept");
    expect((await fs.stat(`${dir}/link/new`)).mode & 0o777).toBe(0o600);
  });

  test("a throw changes nothing, and comes out as it is", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "old");
    const thrown = new Error("no");
    const work = async (tx) => {
      await tx.writeFile(`${dir}/f`, bytes(100 * KiB));
      await tx.mkdir(`${dir}/d`);
      throw thrown;
    };
    await expect(fs.transaction(work)).rejects.toBe(thrown);
    expect([await fs.readdir(dir), await fs.readFile(`${dir}/f`, "utf8")]).toEqual([["f"], "old"]);
  });

  test("two directories trade places, and a parent moves below its child", async () => {
    const { fs, dir, stranger } = await begin();
    for (const path of ["a/x", "b/y", "p/q/r"]) {
      await fs.mkdir(`${dir}/${path}`, { recursive: true });
      await fs.writeFile(`${dir}/${path}/f`, path);
    }
    await fs.transaction(async (tx) => {
      for (const move of ["a t", "b a", "t b", "p/q q", "p q/r/p"]) {
        await tx.rename(...move.split(" ").map((path) => `${dir}/${path}`));
      }
      await tx.appendFile(`${dir}/a/y/f`, "!");
    });
    const other = await stranger();
    const read = (path) => other.readFile(`${dir}/${path}/f`, "utf8");
    expect(await Promise.all(["a/y", "b/x", "q/r"].map(read))).toEqual(["b/y!", "a/x", "p/q/r"]);
    expect([await other.readdir(dir), await other.readdir(`${dir}/q/r/p`)]).toEqual([
      ["a", "b", "q"],
      [],
    ]);
  });

  test("writes of any size, at any place, go wherever their file ends up", async () => {
    const { fs, dir } = await begin();
    const expected = bytes(5 * MiB).slice();
    const smallFiles = times(40, (index) => bytes(30 * KiB, index));
    await fs.transaction(async (tx) => {
      await new Blob([bytes(5 * MiB)]).stream().pipeTo(tx.writeStream(`${dir}/big`));
      await using handle = await tx.open(`${dir}/big`, "r+");
      await tx.mkdir(`${dir}/a/b`, { recursive: true });
      await tx.rename(`${dir}/big`, `${dir}/a/b/big`);
      for (const [position, length] of [
        [4 * MiB - 9, 300 * KiB],
        [7, 20],
      ]) {
        await handle.write(bytes(length), { position });
        expected.set(bytes(length), position);
      }
      expectBytes(await drain(tx.readStream(`${dir}/a/b/big`)), expected);
      // More than travels with a commit.
      await Promise.all(smallFiles.map((data, index) => tx.writeFile(`${dir}/a/${index}`, data)));
    });
    expectBytes(await fs.readFile(`${dir}/a/b/big`), expected);
    for (const [index, data] of smallFiles.entries()) {
      expectBytes(await fs.readFile(`${dir}/a/${index}`), data);
    }
  });

  test.for([true, false])("concurrent transfers keep their sum, with locks %s", async (locks) => {
    const { fs, dir, stranger } = await begin();
    const accounts = times(3, (index) => `${dir}/${index}/balance`);
    for (const [index, path] of accounts.entries()) {
      await fs.mkdir(`${dir}/${index}`);
      await fs.writeFile(path, "100");
    }
    const balances = (tx) =>
      Promise.all(accounts.map(async (path) => Number(await tx.readFile(path, "utf8"))));
    const transfer = async (tx, from, to) => {
      const before = await balances(tx);
      await tx.writeFile(accounts[from], String(before[from] - 1 - from));
      await tx.writeFile(accounts[to], String(before[to] + 1 + from));
    };
    const clients = [fs, await stranger()];
    const sums = await Promise.all(
      times(6, async (index) => {
        const client = clients[index % 2];
        const options = { locks, attempts: 1000 };
        await client.transaction((tx) => transfer(tx, index % 3, (index + 1) % 3), options);
        return (await client.transaction(balances, options)).reduce((a, b) => a + b);
      }),
    );
    expect([sums, await balances(fs)]).toEqual([Array(6).fill(300), [104, 98, 98]]);
  });

  test("several that queue for one lock all get it in turn", async () => {
    const { fs, dir } = await begin();
    const lockedOut = times(5, () =>
      fs.transaction((tx) => tx.appendFile(`${dir}/f`, "x"), { attempts: 1 }),
    );
    await Promise.all(lockedOut);
    expect(await fs.readFile(`${dir}/f`, "utf8")).toBe("xxxxx");
  });

  test("a function that threw on what is no longer so runs again", async () => {
    const { fs, dir } = await begin();
    let runs = 0;
    const text = await fs.transaction(async (tx) => {
      const reading = tx.readFile(`${dir}/f`, "utf8");
      if (++runs === 1) await reading.catch(() => fs.writeFile(`${dir}/f`, "now"));
      return reading;
    });
    expect([text, runs]).toEqual(["now", 2]);
  });

  test("one that always loses gives up with a typed error", async () => {
    const { fs, dir } = await begin();
    let runs = 0;
    const work = async (tx) => {
      await tx.writeFile(`${dir}/count`, String((await tx.readdir(dir)).length));
      await fs.writeFile(`${dir}/${++runs}`, "");
    };
    const error = await fs.transaction(work, { attempts: 3 }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(TransactionConflictError);
    expect(error).toMatchObject({ code: "ECONFLICT", attempts: 3 });
    expect(error.message).toContain(`"${dir}" has changed`);
    expect(await fs.readdir(dir)).toEqual(["1", "2", "3"]);
  });

  test("a rerun does not take a drained iterator for an empty file", async () => {
    const { fs, dir } = await begin();
    const parts = ["a", "b"].values();
    const work = async (tx) => {
      await tx.writeFile(`${dir}/f`, parts);
      if ((await tx.readdir(dir)).length === 1) await fs.writeFile(`${dir}/rival`, "");
    };
    await expect(fs.transaction(work)).rejects.toThrow(/has been read already/);
    expect(await fs.readdir(dir)).toEqual(["rival"]);
  });

  test("what a transaction cannot do is refused by name, and so is a late call", async () => {
    const { fs, dir } = await begin();
    const ended = await fs.transaction(async (tx) => {
      for (const [syscall, call] of Object.entries({
        setxattr: () => tx.setxattr(dir, "user.a", "a"),
        removexattr: () => tx.removexattr(dir, "user.a"),
        statfs: () => tx.statfs(dir),
        chmod: () => tx.chmod(dir, 0o700),
        transaction: () => tx.transaction(() => {}),
        close: () => tx.close(),
      })) {
        await expect(call()).rejects.toMatchObject({ code: "ENOTSUP", syscall });
      }
      return { tx };
    });
    await expect(ended.tx.writeFile(`${dir}/f`, "")).rejects.toThrow(/EBADF.*has ended/);
    for (const options of ["strict", { isolation: "snapshot" }, { attempts: 0 }, { locks: 0 }]) {
      expect(await codeOf(fs.transaction(() => {}, options))).toMatch(/^ERR_/);
    }
    expect(await codeOf(fs.transaction())).toBe("ERR_INVALID_ARG_TYPE");
  });

  test("an abort before the commit changes nothing", async () => {
    const { fs, dir } = await begin();
    const controller = new AbortController();
    const work = async (tx) => {
      await tx.writeFile(`${dir}/f`, "mine");
      controller.abort();
    };
    expect(await codeOf(fs.transaction(work, controller))).toBe("ABORT_ERR");
    await fs.writeFile(`${dir}/f`, "theirs", { flag: "wx" });
  });

  test("the most names that one transaction can change are committed, and one more is refused", async () => {
    const { fs, dir } = await begin();
    const names = times(LIMITS.transactionChanges - 1, (index) => `${dir}/d/${index}`);
    await fs.transaction(async (tx) => {
      await tx.mkdir(`${dir}/d`);
      await Promise.all(names.map((path) => tx.writeFile(path, path)));
      await tx.rename(names[0], `${dir}/d/moved`);
      await expect(tx.mkdir(`${dir}/e`)).rejects.toThrow(/E2BIG.*at most 2000 names/);
    });
    const listed = await fs.transaction((tx) => tx.readdir(`${dir}/d`));
    expect([listed.length, listed]).toEqual([names.length, await fs.readdir(`${dir}/d`)]);
  });

  test("withTransaction gives each run a request whose body is unread", async () => {
    const { fs, dir, stranger } = await begin();
    let runs = 0;
    const handle = withTransaction(stranger, async (tx, request, name) => {
      await tx.readdir(dir);
      if (++runs === 1) await fs.writeFile(`${dir}/rival`, "");
      await tx.appendFile(`${dir}/${name}`, await request.text());
      return runs;
    });
    const request = new Request("https://example.com/", { method: "POST", body: "once" });
    expect([await handle(request, "log"), await fs.readFile(`${dir}/log`, "utf8")]).toEqual([
      2,
      "once",
    ]);
  });
}
