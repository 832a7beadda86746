import { expect, test } from "vitest";
import { EPHEMERAL_XATTR } from "../../client-sdk/public.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, times, UPLOADED } from "../support/data.ts";
import type { Begin } from "./begin.ts";

async function take(watcher, count: number) {
  const events = [];
  while (events.length < count) events.push((await watcher.next()).value);
  return events;
}

const brief = (events) => events.map(({ eventType, filename }) => `${eventType} ${filename}`);
const text = (data: Uint8Array) => new TextDecoder().decode(data);

export function pipelines(begin: Begin) {
  test.each([false, true])(
    "a watch sees what its client changes at once (recursive: %s)",
    async (recursive) => {
      const { fs, dir } = await begin();
      await using watcher = fs.watch(dir, { recursive });
      await fs.writeFile(`${dir}/first`, "");
      await watcher.ready;
      await fs.writeFile(`${dir}/second`, "");
      expect((await watcher.next()).value).toMatchObject({
        eventType: "rename",
        filename: "first",
      });
      expect((await watcher.next()).value).toMatchObject({ filename: "second" });
    },
  );

  test("a watch that fails to start holds up no change", async () => {
    const { fs, dir } = await begin();
    const watcher = fs.watch(`${dir}/later`);
    await fs.mkdir(`${dir}/later`);
    await expect(watcher.next()).rejects.toMatchObject({ code: "ENOENT" });
  });

  test("a watch yields a directory's changes in order, and none from further below", async () => {
    const { fs, dir, stranger } = await begin();
    await fs.mkdir(`${dir}/sub`);
    await using watcher = (await stranger()).watch(dir);
    await watcher.ready;
    await fs.writeFile(`${dir}/a`, bytes(UPLOADED));
    await fs.writeFile(`${dir}/sub/unseen`, "");
    await fs.appendFile(`${dir}/a`, "more");
    await fs.chmod(`${dir}/a`, 0o600);
    await fs.rename(`${dir}/a`, `${dir}/sub/a`);
    await fs.transaction((tx) => tx.symlink("a", `${dir}/link`));
    await fs.unlink(`${dir}/none`).catch(() => {});
    await fs.rm(`${dir}/sub`, { recursive: true });
    expect(brief(await take(watcher, 6))).toEqual([
      ...["rename a", "change a", "change a"],
      ...["rename a", "rename link", "rename sub"],
    ]);
  });

  test("a recursive watch goes on from any event's cursor", async () => {
    const { fs, dir, stranger } = await begin();
    const first = fs.watch(dir, { recursive: true });
    await first.ready;
    const paths = times(5, (index) => [`d${index}`, `d${index}/f`]).flat();
    for (const path of paths) {
      await (path.endsWith("f") ? fs.writeFile(`${dir}/${path}`, "") : fs.mkdir(`${dir}/${path}`));
    }
    const events = await take(first, 3);
    await first.return();
    await fs.writeFile(`${dir}/d0/late`, "");
    const { cursor } = events[2];
    await using second = (await stranger()).watch(dir, { recursive: true, cursor });
    events.push(...(await take(second, 8)));
    expect(events.map(({ filename }) => filename).sort()).toEqual([...paths, "d0/late"].sort());
    expect(await codeOf(fs.watch(dir, { cursor }).next())).toBe("ERR_INVALID_ARG_VALUE");
  });

  test("a watch keeps to its path when another directory or file takes that", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/site`);
    await fs.mkdir(`${dir}/next`);
    await fs.writeFile(`${dir}/config`, "1");
    await using site = fs.watch(`${dir}/site`);
    await using config = fs.watch(`${dir}/config`);
    await Promise.all([site.ready, config.ready]);
    await fs.rename(`${dir}/next`, `${dir}/site`);
    expect(await take(site, 1)).toMatchObject([{ filename: "site", isSelf: true }]);
    await fs.writeFile(`${dir}/site/f`, "");
    expect(await take(site, 1)).toMatchObject([{ filename: "f", isSelf: false }]);

    await fs.rename(`${dir}/site/f`, `${dir}/config`);
    await fs.appendFile(`${dir}/config`, "2");
    expect(brief(await take(config, 2))).toEqual(["rename config", "change config"]);
  });

  test("a watch ends with its signal or its client, and needs a path that exists", async () => {
    const { fs, dir, stranger } = await begin();
    const [controller, other] = [new AbortController(), await stranger()];
    const watchers = [fs.watch(dir, controller), other.watch(dir)];
    await Promise.all(watchers.map(({ ready }) => ready));
    const [aborted, closed] = [codeOf(watchers[0].next()), watchers[1].next()];
    controller.abort();
    await other.close();
    expect([await aborted, (await closed).done]).toEqual(["ABORT_ERR", true]);
    await expect(fs.watch(`${dir}/none`).next()).rejects.toThrow(/ENOENT.*watch '.*none'/);
  });

  test("a follower that starts first gets each live write, and ends with the writer", async () => {
    const { fs, dir, stranger } = await begin();
    const path = `${dir}/not/yet/f`;
    const reader = (await stranger()).readStream(path, { follow: true, wait: true }).getReader();
    const first = reader.read();
    await fs.mkdir(`${dir}/not/yet`, { recursive: true });
    const writer = fs.writeStream(path, { live: true }).getWriter();
    await writer.write("one");
    expect([text((await first).value), await fs.readFile(path, "utf8")]).toEqual(["one", "one"]);
    expect(await codeOf(fs.appendFile(path, "intruder"))).toBe("EBUSY");

    await fs.rename(path, `${dir}/moved`);
    await writer.write("two");
    expect(text((await reader.read()).value)).toBe("two");
    reader.releaseLock();
    const rest = drain(fs.readStream(`${dir}/moved`, { follow: true, start: 6 }));
    await writer.write(bytes(MiB));
    await writer.close();
    expectBytes(await rest, bytes(MiB));
  });

  test("many small live writes arrive in order, also through a link that led nowhere", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/t`);
    await fs.symlink("t/x", `${dir}/link`);
    const followed = drain(fs.readStream(`${dir}/link`, { follow: true, wait: true }));
    await expect(
      fs.writeStream(`${dir}/none/x`, { live: true }).getWriter().closed,
    ).rejects.toThrow(/ENOENT/);
    const lines = times(500, (index) => `${index}\n`);
    await ReadableStream.from(lines).pipeTo(fs.writeStream(`${dir}/t/x`, { live: true }));
    expect(text(await followed)).toBe(lines.join(""));
  });

  test("an aborted live file fails its readers, until its bytes are accepted", async () => {
    const { fs, dir } = await begin();
    const path = `${dir}/f`;
    const writer = fs.writeStream(path, { live: true }).getWriter();
    await writer.write("part");
    const reader = fs.readStream(path, { follow: true }).getReader();
    expect(text((await reader.read()).value)).toBe("part");
    await writer.abort();
    const calls = [reader.read(), fs.readFile(path), fs.copyFile(path, `${dir}/copy`)];
    expect(await Promise.all(calls.map(codeOf))).toEqual(["EPIPE", "EPIPE", "EPIPE"]);
    await fs.truncate(path, 4);
    expect(text(await drain(fs.readStream(path, { follow: true })))).toBe("part");
  });

  test("a live write that is refused adds nothing, and one of the wrong type breaks the file", async () => {
    const { fs, dir } = await begin();
    const late = fs.writeStream(`${dir}/late`, { live: true }).getWriter();
    await Promise.allSettled([late.write("a"), late.close(), late.write("b")]);
    expect(await fs.readFile(`${dir}/late`, "utf8")).toBe("a");

    const wrong = fs.writeStream(`${dir}/wrong`, { live: true }).getWriter();
    const writes = ["a", 5, "b"].map((part) => wrong.write(part as string));
    const [, refusal] = await Promise.all(writes.map((write) => write.catch(({ code }) => code)));
    expect(refusal).toBe("ERR_INVALID_ARG_TYPE");
    expect(await codeOf(fs.readFile(`${dir}/wrong`))).toBe("EPIPE");
    expect((await fs.stat(`${dir}/wrong`)).size).toBe(1);
  });

  test.for(["writeFile", "unlink"])(
    "%s on a live file fails its writer and readers",
    async (op) => {
      const { fs, dir } = await begin();
      const writer = fs.writeStream(`${dir}/f`, { live: true }).getWriter();
      await writer.write("old");
      const reader = fs.readStream(`${dir}/f`, { follow: true }).getReader();
      await reader.read();
      await (op === "unlink" ? fs.unlink(`${dir}/f`) : fs.writeFile(`${dir}/f`, "new and longer"));
      const calls = [reader.read(), writer.write("more")];
      expect(await Promise.all(calls.map(codeOf))).toEqual([
        "ESTALE",
        op === "unlink" ? "ESTALE" : "EPIPE",
      ]);
    },
  );

  test("a follower that is waiting ends with its signal or its client", async () => {
    const { fs, dir, stranger } = await begin();
    const [controller, other] = [new AbortController(), await stranger()];
    const options = { follow: true, wait: true };
    const ends = [
      fs.readStream(`${dir}/f`, { ...options, signal: controller.signal }),
      other.readStream(`${dir}/f`, options),
      fs.readStream(`${dir}/f`, { follow: true }),
    ].map((stream) => codeOf(drain(stream)));
    await ends[2];
    controller.abort();
    await other.close();
    expect(await Promise.all(ends)).toEqual(["ABORT_ERR", "EBADF", "ENOENT"]);
  });

  test("ephemeral bytes are in scratch, until the mark is cleared", async () => {
    const { fs, dir, stranger } = await begin();
    await fs.mkdir(`${dir}/tmp`);
    await fs.setxattr(`${dir}/tmp`, EPHEMERAL_XATTR, "3600");
    await fs.mkdir(`${dir}/tmp/a/b`, { recursive: true });
    const files = { "tmp/a/b/big": 5 * MiB, "tmp/small": KiB, kept: UPLOADED, tiny: 10 };
    for (const [name, size] of Object.entries(files))
      await fs.writeFile(`${dir}/${name}`, bytes(size));
    const other = await stranger();
    const places = async () => {
      const { scratch, ...rest } = await other.locate([dir, `${dir}/kept`]);
      return { scratch: Object.values(scratch), inline: rest.inline, r2: rest.r2 };
    };
    expect(await places()).toEqual({ scratch: [5 * MiB + KiB], inline: 10, r2: UPLOADED });
    expect(await other.getxattr(`${dir}/tmp`, EPHEMERAL_XATTR, "utf8")).toBe("3600");
    const range = { start: MiB - 5, end: 4 * MiB + 5 };
    const expected = bytes(5 * MiB).subarray(range.start, range.end + 1);
    expectBytes(await drain(other.readStream(`${dir}/tmp/a/b/big`, range)), expected);

    await fs.removexattr(`${dir}/tmp`, EPHEMERAL_XATTR);
    expect(await places()).toEqual({ scratch: [], inline: 10, r2: 5 * MiB + KiB + UPLOADED });
    expectBytes(await other.readFile(`${dir}/tmp/a/b/big`), bytes(5 * MiB));
    expect(await codeOf(fs.removexattr(`${dir}/tmp`, EPHEMERAL_XATTR))).toBe("ENODATA");
    for (const value of ["", "0", "1h", "-1", "99999999"]) {
      for (const path of [dir, `${dir}/kept`]) {
        await expect(fs.setxattr(path, EPHEMERAL_XATTR, value)).rejects.toThrow(/EINVAL.*seconds/);
      }
    }
  });

  test("a transaction refuses to watch, follow, locate or write live", async () => {
    const { fs, dir } = await begin();
    await fs.transaction(async (tx) => {
      const calls = [
        tx.watch(dir).next(),
        tx.locate([dir]),
        drain(tx.readStream(`${dir}/f`, { follow: true })),
        tx.writeStream(`${dir}/f`, { live: true }).close(),
      ];
      expect(await Promise.all(calls.map(codeOf))).toEqual(Array(4).fill("ENOTSUP"));
    });
  });
}
