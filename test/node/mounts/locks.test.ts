/** WebDAV's locks, where they meet mounts and live files. */
import { describe, expect, test } from "vitest";
import { useServer } from "../../support/use-server.ts";
import { newSource, throughBinding } from "./support.ts";

const server = useServer({ buckets: ["FILES"] });
const LOCK_INFO = `<?xml version="1.0"?><lockinfo xmlns="DAV:">
  <lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>`;

describe.for([1, 8])("on %i shards", (shards) => {
  async function newVolume() {
    const volume = await server.createVolume(shards);
    const source = await newSource(server, "files", throughBinding());
    const fs = server.connect({ volume });
    await fs.mkdir("/p/m", { recursive: true });
    const dav = (method, path, init) => server.request(method, `/dav/${volume}${path}`, init);
    const body = JSON.stringify({ sources: [source.settings] });
    return {
      fs,
      dav,
      root: `/dav/${volume}`,
      lock: (path, Depth) => dav("LOCK", path, { headers: { Depth }, body: LOCK_INFO }),
      mount: () => server.request("PUT", `/v1/volumes/${volume}/mounts/p/m`, { body }),
      [Symbol.asyncDispose]: () => fs.close(),
    };
  }

  test("a deep lock above a mount is refused, and one on it or in it holds", async () => {
    await using volume = await newVolume();
    const { fs, dav, lock, mount } = volume;
    await mount();
    for (const path of ["/", "/p/"]) expect((await lock(path, "infinity")).status).toBe(423);
    expect((await lock("/p/", "0")).status).toBe(200);
    const token = (await lock("/p/m/", "infinity")).headers.get("Lock-Token");
    await expect(fs.writeFile("/p/m/f", "theirs")).rejects.toMatchObject({ code: "EBUSY" });
    const put = await dav("PUT", "/p/m/f", { headers: { If: `(${token})` }, body: "ours" });
    expect(put.status).toBe(201);
  });

  test.for([
    ["/p/", "infinity"],
    ["/p/m/", "0"],
  ])("nothing is mounted under a lock of %s at depth %s", async ([path, depth]) => {
    await using volume = await newVolume();
    const token = (await volume.lock(path, depth)).headers.get("Lock-Token");
    expect(await (await volume.mount()).json()).toMatchObject({ code: "EBUSY" });
    await volume.dav("UNLOCK", path, { headers: { "Lock-Token": token } });
    expect((await volume.mount()).status).toBe(201);
  });

  test.for([
    ["/p/d/log", "/p/m/log"],
    ["/p/d", "/p/m/d"],
  ])("a MOVE of %s into a mount does not cut a live writer off", async ([from, to]) => {
    await using volume = await newVolume();
    const { fs, dav, mount, root } = volume;
    await Promise.all([mount(), fs.mkdir("/p/d")]);
    const writer = fs.writeStream("/p/d/log", { live: true }).getWriter();
    await writer.write("one");
    await expect.poll(() => fs.readFile("/p/d/log", "utf8").catch(String)).toBe("one");
    expect((await dav("MOVE", from, { headers: { Destination: root + to } })).status).toBe(423);
    await writer.write(" two").then(() => writer.close());
    expect(await fs.readFile("/p/d/log", "utf8")).toBe("one two");
    expect(await fs.readdir("/p/m")).toEqual([]);
  });

  test.for(["plain", "mounted"])("a live writer finishes in a %s folder", async (kind) => {
    await using volume = await newVolume();
    const { fs, lock, mount } = volume;
    if (kind === "mounted") await mount();
    const writer = fs.writeStream("/p/m/log", { live: true }).getWriter();
    await writer.write("one");
    await expect.poll(() => fs.readFile("/p/m/log", "utf8").catch(String)).toBe("one");
    expect((await lock("/p/m/log", "0")).status).toBe(423);
    expect((await lock("/p/m/", "infinity")).status).toBe(200);
    await writer.write(" two");
    await writer.write(new Uint8Array(300_000));
    await writer.close();
    expect((await fs.stat("/p/m/log")).size).toBe(300_007);
    await expect(fs.appendFile("/p/m/log", "!")).rejects.toMatchObject({ code: "EBUSY" });
  });
});
