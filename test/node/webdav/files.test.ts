import { once } from "node:events";
import { connect as openTcp } from "node:net";
import { describe, expect, test } from "vitest";
import { bytes, expectBytes, MiB, times } from "../../support/data.ts";
import { AWKWARD_NAMES, BASIC, chunked, parseXml, set, textsOf } from "../../support/dav.ts";
import { useServer } from "../../support/use-server.ts";
import { mount } from "./support.ts";

const server = useServer();

describe.each([1, 8])("on %i shards", (shards) => {
  test("awkward names go from WebDAV to the SDK, and back", async () => {
    const { want, list, read, to, base, fs } = await mount(server, shards);
    await fs.mkdir("/sdk");
    await want(201, "MKCOL", "/dav");
    for (const name of AWKWARD_NAMES) {
      await want(201, "PUT", "/draft", {}, name);
      await want(201, "MOVE", "/draft", to(`/dav/${encodeURIComponent(name)}`));
      await fs.writeFile(`/sdk/${name}`, await fs.readFile(`/dav/${name}`));
    }
    const [folder, ...members] = await list("/sdk");
    expect(folder.href).toBe(`${base}/sdk/`);
    expect(members.map(({ values }) => values.displayname).sort()).toEqual(
      AWKWARD_NAMES.toSorted(),
    );
    for (const { href, values } of members) {
      expect(href).toMatch(/^([\w/.~-]|%[0-9A-F]{2})+$/);
      expect(await read(href.slice(base.length))).toBe(values.displayname);
    }
  });

  test("a name that XML cannot carry is listed and usable, but not made", async () => {
    const { want, list, read, to, base, fs } = await mount(server, shards);
    await fs.writeFile("/a\x01\uFFFF\r", "old");
    const path = "/a%01%EF%BF%BF%0D";
    expect((await list("/"))[1]).toMatchObject({
      href: base + path,
      values: { displayname: "a\uFFFD\uFFFD\r" },
    });
    await want(204, "PUT", path, {}, "new");
    for (const method of ["PUT", "MKCOL"]) await want(400, method, "/b%01");
    await want(400, "MOVE", path, to("/b%01"));
    await want(201, "MOVE", path, to("/b"));
    expect(await read("/b")).toBe("new");
  });

  test("a large body with no length is stored, and one that breaks off is not", async () => {
    const { want, base, fs } = await mount(server, shards);
    const contents = bytes(9 * MiB);
    await want(201, "PUT", "/f", {}, chunked(contents));
    for (const framing of [
      "Content-Length: 9\r\n\r\n",
      "Transfer-Encoding: chunked\r\n\r\n9\r\n",
    ]) {
      const socket = openTcp(Number(new URL(server.url).port), "127.0.0.1");
      const head = `PUT ${base}/f HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: ${BASIC}\r\n`;
      await once(socket.end(`${head}${framing}half`).resume(), "close");
    }
    expectBytes(await fs.readFile("/f"), contents);
  });

  test("a listing of several pages has every file and folder once", async () => {
    const { list, base, fs } = await mount(server, shards);
    const paths = times(2100, (n) => (n % 20 ? `/${n}` : `/${n}/`));
    await Promise.all(paths.map((it) => (it.endsWith("/") ? fs.mkdir(it) : fs.writeFile(it, ""))));
    const members = await list("/");
    expect(members.map(({ href }) => href.slice(base.length)).sort()).toEqual(
      ["/", ...paths].sort(),
    );
    expect(members.every(({ values }) => values.getlastmodified.endsWith(" GMT"))).toBe(true);
  });

  test("a symlink is not moved onto what it leads to", async () => {
    const { fs, ...dav } = await mount(server, shards);
    await fs.mkdir("/v2");
    await fs.writeFile("/v2/f", "kept");
    await fs.symlink("v2", "/current");
    await fs.symlink("v2/f", "/file");
    await dav.want(403, "MOVE", "/current/", dav.to("/v2/"));
    await dav.want(403, "MOVE", "/file", dav.to("/v2"));
    await dav.want(201, "MOVE", "/file", dav.to("/renamed"));
    expect(await dav.read("/renamed")).toBe("kept");
  });

  test("a symlink stands for its target, and is itself what is copied in a tree or deleted", async () => {
    const { want, list, to, base, fs } = await mount(server, shards);
    await fs.mkdir("/d");
    await fs.writeFile("/d/f", "text");
    const links = { file: "f", folder: "/d", dangling: "nowhere", loop: "loop" };
    for (const [name, target] of Object.entries(links)) await fs.symlink(target, `/d/${name}`);
    const hrefs = (await list("/d")).map(({ href }) => href.slice(base.length));
    expect(hrefs).toEqual(["/d/", "/d/f", "/d/file", "/d/folder/"]);
    await want(403, "COPY", "/d/f", to("/d/folder/f"));
    await want(201, "COPY", "/d", to("/e"));
    expect(await fs.readlink("/e/folder")).toBe("/d");
    await want(204, "DELETE", "/e/folder/");
    expect(await fs.readFile("/d/f", "utf8")).toBe("text");
  });

  test("COPY takes bytes, times and properties, and replaces rather than merges", async () => {
    const { want, patch, props, to, fs, volume } = await mount(server, shards);
    const contents = bytes(5 * MiB);
    await fs.mkdir("/a/b", { recursive: true });
    await fs.writeFile("/a/b/big", contents, { mode: 0o600 });
    await fs.utimes("/a/b/big", 7, 7);
    await fs.mkdir("/z/old", { recursive: true });
    for (const path of ["", "/b", "/b/big"]) await patch(`/a${path}`, set(`<x:p>${path}</x:p>`));
    await patch("/z", set("<x:old/>"));

    await want(412, "COPY", "/a", to("/z", { Overwrite: "F" }));
    await want(204, "COPY", "/a", to("/z"));
    await want(201, "MOVE", "/z", to("/y"));
    expect(await fs.readdir("/")).toEqual(["a", "y"]);
    expect(await fs.readdir("/y")).toEqual(["b"]);
    expectBytes(await fs.readFile("/y/b/big"), contents);
    expect(await fs.stat("/y/b/big")).toMatchObject({ mtimeMs: 7000, mode: 0o100600 });
    for (const path of ["", "/b", "/b/big"]) expect((await props(`/y${path}`)).values.p).toBe(path);
    expect((await props("/y")).values.old).toBeUndefined();
    await want(201, "COPY", "/a", to("/flat", { Depth: "0" }));
    expect(await fs.readdir("/flat")).toEqual([]);
    expect(await server.fsck(volume)).toEqual([]);
  });

  test("a COPY that is too large is refused before it writes", async () => {
    const { want, to, read, fs } = await mount(server, shards);
    await fs.mkdir("/many");
    await Promise.all(times(4500, (n) => fs.writeFile(`/many/${n}`, "")));
    await fs.writeFile("/huge", "");
    await fs.truncate("/huge", 4096 * MiB + 1);
    await fs.writeFile("/kept", "kept");
    expect((await want(403, "COPY", "/many", to("/new"))).text).toContain("copy it in parts");
    await want(403, "COPY", "/huge", to("/kept"));
    expect([await fs.readdir("/"), await read("/kept")]).toEqual([
      ["huge", "kept", "many"],
      "kept",
    ]);
  });

  test("of writers that race with one ETag, or for one free name, one wins", async () => {
    const { want, send, to } = await mount(server, shards);
    const race = async (attempt) =>
      (await Promise.all(times(6, attempt))).map(({ status }) => status).sort();
    const losers = times(5, () => 412);
    for (const condition of [(etag) => ({ "If-Match": etag }), (etag) => ({ If: `([${etag}])` })]) {
      const headers = condition((await send("PUT", "/f")).header("ETag"));
      expect(await race(() => send("PUT", "/f", headers, bytes(MiB)))).toEqual([204, ...losers]);
    }
    const once = to("/g", { Overwrite: "F" });
    expect(await race(() => send("COPY", "/f", once))).toEqual([201, ...losers]);
    expect(await race(() => send("COPY", "/f", to("/h")))).toEqual([201, ...times(5, () => 204)]);
    await want(200, "HEAD", "/h");
  });

  test("a request that is refused says why, and changes nothing", async () => {
    const { want, to, base, fs } = await mount(server, shards);
    await fs.mkdir("/d/e", { recursive: true });
    await fs.writeFile("/f", "kept");
    const stale = { "If-Match": '"stale"' };
    const current = { "If-Match": (await want(200, "HEAD", "/f")).header("ETag") };
    const refusals = [
      [405, "PUT", "/d", {}, "a folder has this name"],
      [405, "PUT", "/new/", {}, "MKCOL"],
      [405, "POST", "/f", {}, "no POST"],
      [409, "PUT", "/missing/f", {}, "parent"],
      [409, "PUT", "/f/g", {}, "parent"],
      [400, "PUT", "/a%2Fb", {}, "slash"],
      [400, "PUT", "/%FF", {}, "UTF-8"],
      [400, "PUT", "/%00", {}, "NUL"],
      [414, "PUT", `/${"n".repeat(256)}`, {}, "255 bytes"],
      [412, "PUT", "/f", { "If-None-Match": "*" }, "If-None-Match"],
      [403, "DELETE", "/", {}, "root"],
      [400, "DELETE", "/d", { Depth: "0" }, "infinity"],
      [412, "DELETE", "/f", stale, "If-Match"],
      [400, "PROPFIND", "/d", { Depth: "2" }, "Depth"],
      [403, "PROPFIND", "/d", {}, "<D:propfind-finite-depth/>"],
      ...["COPY", "MOVE"].flatMap((method) => [
        [400, method, "/f", {}, "Destination"],
        [400, method, "/f", { Destination: "g" }, "Destination"],
        [400, method, "/f", to("/d#e"), "%23"],
        [400, method, "/f", to("/g", { Overwrite: "maybe" }), "Overwrite"],
        [400, method, "/d", to("/g", { Depth: "1" }), "Depth"],
        [502, method, "/f", { Destination: `http://elsewhere.invalid${base}/g` }, "not below"],
        [502, method, "/f", { Destination: `${base}2/g` }, "not below"],
        [502, method, "/f", to("/%2E%2E/default/g"), "not below"],
        [403, method, "/f", to("/f"), "the same"],
        [403, method, "/d", to("/d/e/g"), "inside"],
        [403, method, "/d/e", to("/d"), "inside"],
        [403, method, "/f", to("/"), "inside"],
        [404, method, "/missing", to("/f"), "ENOENT"],
        [409, method, "/f", to("/missing/g"), "parent"],
        [409, method, "/f", to("/missing/g", current), "parent"],
        [409, method, "/d", to("/f/g"), "parent"],
        [412, method, "/f", to("/d", { Overwrite: "F" }), "Overwrite"],
        [412, method, "/f", to("/g", stale), "If-Match"],
      ]),
    ];
    for (const [status, method, path, headers, cause] of refusals) {
      expect((await want(status, method, path, headers)).text).toContain(cause);
    }
    expect((await fs.readdir("/", { recursive: true })).sort()).toEqual(["d", "d/e", "f"]);
    expect(await fs.readFile("/f", "utf8")).toBe("kept");
    const refusal = await want(403, "PROPFIND", "/d", { Depth: "infinity" });
    expect(textsOf(parseXml(refusal.text), "propfind-finite-depth")).toHaveLength(1);
  });

  test.each([
    ["If-Match", (etag) => ({ "If-Match": etag })],
    ["If", (etag) => ({ If: `([${etag}])` })],
  ])("a folder is moved and deleted only if %s has its current ETag", async (_, condition) => {
    const { want, props, to, fs } = await mount(server, shards);
    const etagOf = async (path) => (await props(path)).values.getetag;
    const tree = async () => (await fs.readdir("/", { recursive: true })).sort();
    await want(201, "MKCOL", "/d");
    const whileEmpty = await etagOf("/d");
    await want(201, "PUT", "/d/f");

    for (const etag of [whileEmpty, await etagOf("/d/f"), '"made up"']) {
      await want(412, "MOVE", "/d", to("/e", condition(etag)));
      await want(412, "DELETE", "/d", condition(etag));
    }
    expect(await tree()).toEqual(["d", "d/f"]);

    await want(201, "MOVE", "/d", to("/e", condition(await etagOf("/d"))));
    expect(await tree()).toEqual(["e", "e/f"]);
    await want(204, "DELETE", "/e", condition(await etagOf("/e")));
    expect(await tree()).toEqual([]);
  });
});

test("neither a stored page nor a name in a folder's index can run script", async () => {
  const { want, fs } = await mount(server, 1);
  await fs.writeFile('/"><img src=x>.html', "<script></script>");
  const index = await want(200, "GET", "/");
  expect(index.text).toContain("&quot;&gt;&lt;img src=x&gt;.html</a>");
  expect(index.text).not.toContain("<img");
  for (const { header } of [index, await want(200, "GET", "/%22%3E%3Cimg%20src%3Dx%3E.html")]) {
    expect(header("Content-Type")).toBe("text/html; charset=utf-8");
    expect(header("Content-Security-Policy")).toMatch(/^sandbox; default-src 'none'/);
  }
});
