/** Followers, handles, streams and caches, while a mount comes, writes back and goes. */
import { describe, expect, test } from "vitest";
import { concatBytes } from "../../../protocol/model/bytes.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, UPLOADED } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { useSite } from "./site.ts";

const server = useServer({ buckets: ["FILES"] });

function textOf(stream: ReadableStream) {
  const reader = stream.pipeThrough(new TextDecoderStream()).getReader();
  return async () => (await reader.read()).value;
}

describe.for([1, 4])("on %i shards", (shards) => {
  const begin = useSite(server, { shards });

  describe.for(["the SDK", "HTTP"])("a follower over %s", (way) => {
    async function follow({ fs, volume }, path: string) {
      if (way === "the SDK") return textOf(fs.readStream(path, { follow: true, wait: true }));
      const url = `/v1/volumes/${volume}/files${path}?follow&wait`;
      return textOf((await server.request("GET", url)).body);
    }

    test("waits through a mount, and reads on through a write-back and a conflict", async () => {
      const site = await begin();
      const { fs, mount, act } = site;
      const following = follow(site, "/m/f");
      const source = await mount("/m");
      const writer = fs.writeStream("/m/f", { live: true }).getWriter();
      await writer.write("one");
      const next = await following;
      expect(await next()).toBe("one");
      await source.put("f", "theirs");
      await writer.write("two");
      await writer.close();
      expect((await act("/m", "sync")).conflicts).toHaveLength(1);
      expect([await next(), await next()]).toEqual(["two", undefined]);
    });

    test("fails at a forced unmount, as its writer does", async () => {
      const site = await begin();
      await site.mount("/m");
      const writer = site.fs.writeStream("/m/f", { live: true }).getWriter();
      await writer.write("one");
      const next = await follow(site, "/m/f");
      expect(await next()).toBe("one");
      await site.unmount("/m", "?force");
      await expect(next()).rejects.toThrow(way === "HTTP" ? /terminated/ : /ESTALE/);
      expect(await codeOf(writer.write("two"))).toBe("ESTALE");
    });
  });

  test("a follower gets a file that a mount brings, or an outsider once that is noticed", async () => {
    const { fs, mount, act } = await begin();
    const follow = (path) => textOf(fs.readStream(path, { follow: true, wait: true }));
    const [brought, later] = [follow("/m/brought"), follow("/m/d/later")];
    const source = await mount("/m", { brought: "B" });
    expect(await brought()).toBe("B");
    await source.put("d/later", "L");
    await act("/m", "refresh");
    await fs.stat("/m/d/later");
    expect(await later()).toBe("L");
  });

  test("a slow follower reads a live file whole after its write-back", async () => {
    const { fs, connect, mount, act } = await begin();
    await mount("/m");
    const parts = [bytes(10), bytes(300 * KiB, 1), bytes(10, 2)];
    const writer = fs.writeStream("/m/f", { live: true }).getWriter();
    await writer.write(parts[0]);
    const stream = connect().readStream("/m/f", { follow: true });
    const reader = stream.getReader();
    const { value: first } = await reader.read();
    reader.releaseLock();
    for (const part of parts.slice(1)) await writer.write(part);
    await writer.close();
    await act("/m", "sync");
    expectBytes(concatBytes([first, await drain(stream)]), concatBytes(parts));
  });

  test.for(["none", "close-to-open"])(
    "a handle with cache %s outlasts a write-back",
    async (cache) => {
      const { connect, mount, unmount, act } = await begin();
      const fs = connect({ cache });
      await fs.mkdir("/m");
      const hidden = await fs.open("/m");
      const source = await mount("/m", { f: "F" });
      expect(await codeOf(hidden.chmod(0o700))).toBe("ESTALE");
      const handle = await fs.open("/m/f", "r+");
      await handle.write("a", 1);
      await handle.sync();
      await handle.write("b", 2);
      await handle.sync();
      await act("/m", "sync");
      expect([await handle.readFile("utf8"), await source.contents()]).toEqual([
        "Fab",
        { f: "Fab" },
      ]);
      await unmount("/m");
      await mount("/m", source);
      expect(await codeOf(handle.write("c", 3).then(() => handle.sync()))).toBe("ESTALE");
      await handle.close().catch(() => {});
      expect(await fs.readFile("/m/f", "utf8")).toBe("Fab");
    },
  );

  test("a coherent cache sees a mount come and go", async () => {
    const { fs, connect, mount, unmount } = await begin();
    await fs.mkdir("/m");
    const cached = connect({ cache: "coherent" });
    const look = async () => [await cached.readdir("/m"), await codeOf(cached.stat("/m/f"))];
    expect([await look(), await look()]).toEqual(Array(2).fill([[], "ENOENT"]));
    await mount("/m", { f: "F" });
    expect([await look(), await look()]).toEqual(Array(2).fill([["f"], "ok"]));
    await unmount("/m");
    expect(await look()).toEqual([[], "ENOENT"]);
  });

  test("a stream that is written across a mount or an unmount lands at its path", async () => {
    const { fs, mount, unmount } = await begin();
    await fs.mkdir("/m");
    const data = bytes(4 * MiB + 1);
    for (const meanwhile of [() => mount("/m"), () => unmount("/m")]) {
      const writer = fs.writeStream("/m/f").getWriter();
      await writer.write(data);
      await meanwhile();
      await writer.close();
      expectBytes(await fs.readFile("/m/f"), data);
    }
  });

  test("`locate` counts what is in a mount, by whether it has been written back", async () => {
    const { fs, mount, act } = await begin();
    await mount("/w/m", { "d/f": "12345" });
    await fs.writeFile("/w/plain", "12");
    await fs.writeFile("/w/m/dirty", bytes(UPLOADED));
    expect(await fs.locate("/w")).toMatchObject({ inline: 2, r2: UPLOADED, mounted: 5 });
    await act("/w/m", "sync");
    expect(await fs.locate("/w")).toMatchObject({ inline: 2, r2: 0, mounted: 5 + UPLOADED });
  });
});
