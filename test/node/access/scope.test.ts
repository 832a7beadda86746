import { describe, expect, onTestFinished, test } from "vitest";
import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { bytes, codeOf, expectBytes, UPLOADED } from "../../support/data.ts";
import { davOf } from "../../support/dav.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer();

async function scoped(shards: number, options = {}) {
  const volume = await server.createVolume(shards);
  const root = server.connect({ volume });
  await root.mkdir("/home/me", { recursive: true });
  await root.writeFile("/home/secret", bytes(UPLOADED, 1));
  const { token } = await server.createToken(volume, { prefix: "/home/me" });
  const fs = server.connect({ volume, token, ...options });
  onTestFinished(() => Promise.all([root.close(), fs.close()]));
  return { volume, root, token, fs };
}

describe.for([1, 8])("a scoped token, on %i shards", (shards) => {
  test.for(["none", "coherent", "close-to-open"])(
    "does all inside, with cache %s",
    async (cache) => {
      const { fs, volume } = await scoped(shards, { cache });
      const big = bytes(CHUNK_BYTES + 5, 2);
      await fs.mkdir("/home/me/a/b", { recursive: true });
      await fs.writeFile("/home/me/a/b/big", big);
      await fs.cp("/home/me/a", "/home/me/copy", { recursive: true });
      await fs.rename("/home/me/copy", "/home/me/moved");
      await using handle = await fs.open("/home/me/a/../moved/b/big");
      expectBytes(await handle.readFile(), big);
      expect(await Array.fromAsync(fs.glob("/home/me/m*/*/big"))).toEqual(["/home/me/moved/b/big"]);
      await fs.rm("/home/me/a", { recursive: true });
      expect(await codeOf(fs.stat("/home/secret"))).toBe("EACCES");
      expect(await server.fsck(volume)).toEqual([]);
    },
  );

  test("is held at both ends of a rename or copy, and learns nothing of what is outside", async () => {
    const { fs, root } = await scoped(shards);
    await fs.writeFile("/home/me/mine", "mine");
    await fs.symlink("..", "/home/me/up");
    for (const outside of ["/home/secret", "/home/absent", "/home/me/up/secret", "/no/such/dir"]) {
      for (const move of [fs.rename, fs.copyFile, fs.cp]) {
        expect(await codeOf(move("/home/me/mine", outside)), outside).toBe("EACCES");
        expect(await codeOf(move(outside, "/home/me/taken")), outside).toBe("EACCES");
      }
    }
    expect(await root.readdir("/home")).toEqual(["me", "secret"]);
    expect(await root.readdir("/home/me")).toEqual(["mine", "up"]);
  });

  test("loses an open file that is moved out", async () => {
    const { fs, root } = await scoped(shards);
    const handle = await fs.open("/home/me/f", "w+");
    await root.rename("/home/me/f", "/home/f");
    expect(await codeOf(handle.write("x"))).toBe("EACCES");
    expect(await codeOf(handle.readFile())).toBe("EACCES");
  });

  test("mounts its folder over WebDAV", async () => {
    const { volume, token } = await scoped(shards);
    const dav = davOf(server.request, volume, { Authorization: `Basic ${btoa(`u:${token}`)}` });
    await dav.want(201, "MKCOL", "/home/me/d");
    await dav.want(201, "PUT", "/home/me/d/f", {}, "text");
    await dav.want(201, "COPY", "/home/me/d", dav.to("/home/me/e"));
    await dav.want(403, "COPY", "/home/me/d", dav.to("/home/e"));
    await dav.want(403, "MOVE", "/home/me/d", dav.to("/home/e"));
    await dav.want(403, "COPY", "/home/secret", dav.to("/home/me/s"));
    expect((await dav.list("/home/me/")).map(({ values }) => values.displayname)).toEqual([
      "me",
      "d",
      "e",
    ]);
  });
});

test("a chunk is of no use to a token that no shard gave it to", async () => {
  const { volume, token } = await scoped(1);
  const wide = await server.createToken(volume, { access: "read" });
  const seen = [];
  const watching = (url, init) => seen.push(url) && fetch(url, init);
  await server.connect({ volume, token: wide.token, fetch: watching }).readFile("/home/secret");
  const url = seen.find((it) => it.includes("/chunks/"));
  const get = async (at, as) => {
    const response = await fetch(at, { headers: { Authorization: `Bearer ${as}` } });
    await response.arrayBuffer();
    return response.status;
  };
  expect(await get(url, wide.token)).toBe(200);
  expect(await get(url, token)).toBe(403);
  expect(await get(url.replace(/&pass=.*/, ""), wide.token)).toBe(403);
  expect(seen.join()).not.toContain(wide.token);
  expect(server.logs.join()).not.toContain("dfs_");
});
