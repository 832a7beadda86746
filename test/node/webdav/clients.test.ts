/** The requests that each client is known to send, replayed. None of the clients runs here. */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { describe, expect, test } from "vitest";
import { bytes, MiB, times } from "../../support/data.ts";
import {
  BASIC,
  chunked,
  lockinfo,
  parseXml,
  prop,
  propfind,
  remove,
  responsesIn,
  set,
  textsOf,
  update,
} from "../../support/dav.ts";
import { useServer } from "../../support/use-server.ts";
import { mount, nextSecond } from "./support.ts";

const server = useServer({ vars: { DURAFS_DAV_ORIGINS: "app://obsidian.md, http://localhost/" } });
const THEN = "Sun, 09 Sep 2001 01:46:40 GMT";
const THEN_SECONDS = "1000000000";
const QUOTA = propfind(prop("<D:quota-available-bytes/><D:quota-used-bytes/>"));

function anonymously(method: string, path: string, headers = {}) {
  return fetch(server.url + path, { method, headers });
}

/** A PUT whose body waits for the server's `100 Continue`. */
async function putAfterContinue(path: string, body: string) {
  const headers = { Authorization: BASIC, Expect: "100-continue", "Content-Length": body.length };
  const request = httpRequest(server.url + path, { method: "PUT", headers });
  // Clients send the body anyway if no answer comes, as none does from workerd.
  request.once("socket", () => request.end(body));
  const [response] = await once(request, "response");
  response.resume();
  return response.statusCode;
}

describe.each([1, 8])("on %i shards", (shards) => {
  test("Finder", async () => {
    const { want, lock, props, read, to, fs } = await mount(server, shards, "WebDAVFS/3.0.0");
    expect((await want(200, "OPTIONS", "/")).header("DAV")).toBe("1, 2, 3");
    expect(Object.values((await props("/", QUOTA)).status)).toEqual([404, 404]);
    await want(404, "PROPFIND", "/._cafe%CC%81", { Depth: "0" });
    for (const name of ["/._cafe%CC%81", "/.DS_Store", "/cafe%CC%81"]) await want(201, "PUT", name);

    const token = await lock("/cafe%CC%81", { Timeout: "Second-600", Depth: "0" });
    const If = `(${token})`;
    const sized = { If, "X-Expected-Entity-Length": "10" };
    await want(204, "PUT", "/cafe%CC%81", sized, chunked("01234", "56789"));
    await want(400, "PUT", "/cafe%CC%81", sized, chunked("01234"));
    const refresh = { If, "Content-Type": "text/xml", Timeout: "Second-600" };
    const refreshed = parseXml((await want(200, "LOCK", "/cafe%CC%81", refresh)).text);
    expect(textsOf(refreshed, "locktoken")).toEqual([token.slice(1, -1)]);
    expect(textsOf(refreshed, "timeout")).toEqual(["Second-600"]);
    await want(204, "UNLOCK", "/caf%C3%A9", { "Lock-Token": token });

    await nextSecond();
    const whole = await want(200, "GET", "/caf%C3%A9");
    expect(whole.header("Content-Length")).toBe("10");
    const date = whole.header("Last-Modified");
    const part = await want(206, "GET", "/caf%C3%A9", { Range: "bytes=7-99", "If-Range": date });
    expect([part.text, part.header("Content-Range")]).toEqual(["789", "bytes 7-9/10"]);
    await want(200, "GET", "/caf%C3%A9", { Range: "bytes=7-", "If-Range": THEN });
    await want(416, "GET", "/caf%C3%A9", { Range: "bytes=10-" });
    await want(304, "GET", "/caf%C3%A9", { "If-Modified-Since": date });
    await want(204, "MOVE", "/caf%C3%A9", to("/.DS_Store"));
    expect(await read("/.DS_Store")).toBe("0123456789");
    expect(await fs.readdir("/")).toEqual([".DS_Store", "._cafe\u0301"]);
  });

  test("Windows Explorer", async () => {
    const agent = { "User-Agent": "Microsoft-WebDAV-MiniRedir/10.0.19045" };
    const { want, lock, patch, props, base, fs } = await mount(server, shards, agent["User-Agent"]);
    const login = { Authorization: `Basic ${btoa(`HOME\\${atob(BASIC.slice(6))}`)}`, Depth: "0" };
    for (const path of ["/", "/dav", base]) {
      expect((await anonymously("OPTIONS", path, agent)).status).toBe(401);
      const options = await anonymously("OPTIONS", path, login);
      expect(options.headers.get("MS-Author-Via")).toBe("DAV");
      const [self] = responsesIn(await (await anonymously("PROPFIND", path, login)).text());
      expect(textsOf(self.elements.resourcetype, "collection")).toHaveLength(1);
    }
    await want(201, "MKCOL", "/New%20folder", {}, "");

    const path = "/New%20folder/a.txt";
    const win32 = (name, value) =>
      `<Z:Win32${name} xmlns:Z="urn:schemas-microsoft-com:">${value}</Z:Win32${name}>`;
    const stamps = ["CreationTime", "LastAccessTime", "LastModifiedTime"].map((n) =>
      win32(n, THEN),
    );
    const attributes = set(stamps.join("") + win32("FileAttributes", "00000020"));
    await want(201, "PUT", path, {}, "");
    const token = await lock(path, { Timeout: "Second-3600" });
    const If = `(${token})`;
    expect(Object.values(await patch(path, attributes, { If }))).toEqual([200, 200, 200, 200]);
    await want(200, "HEAD", path);
    await want(204, "PUT", path, { If }, "text");
    await patch(path, attributes, { If });
    await want(204, "UNLOCK", path, { "Lock-Token": token });
    expect((await props(path)).values).toMatchObject({
      getlastmodified: THEN,
      Win32LastModifiedTime: THEN,
      Win32FileAttributes: "00000020",
    });

    await fs.utimes("/New folder/a.txt", 0, 0);
    expect((await props(path)).values.Win32LastModifiedTime).toBe(new Date(0).toUTCString());
    expect(await patch(path, set(win32("LastModifiedTime", "soon 1")))).toEqual({
      Win32LastModifiedTime: 409,
    });
  });

  test("Microsoft Office", async () => {
    const agent = { "User-Agent": "Microsoft Office Word 2014" };
    const { want, lock, read, to, base } = await mount(server, shards, agent["User-Agent"]);
    await want(201, "PUT", "/a.docx", {}, "old");
    await want(401, "OPTIONS", "/", { Authorization: "Bearer" });
    for (const [method, path, status] of [
      ["OPTIONS", "/", 200],
      ["HEAD", "/", 200],
      ["HEAD", "/missing/", 200],
      ["HEAD", "/a.docx", 401],
      ["GET", "/", 401],
      ["PROPFIND", "/", 401],
    ]) {
      const response = await anonymously(method, base + path, agent);
      expect(response.status, `${method} ${path}`).toBe(status);
      expect(response.headers.has("WWW-Authenticate")).toBe(status === 401);
    }
    await want(200, "HEAD", "/");

    const token = await lock("/a.docx", { Timeout: "Second-180" });
    await want(423, "PROPPATCH", "/a.docx", {}, update(set("<x:a/>")));
    await want(204, "UNLOCK", "/a.docx", { "Lock-Token": token });
    const If = `(${await lock("/1F2E.tmp")})`;
    await want(204, "PUT", "/1F2E.tmp", { If }, "new");
    await want(204, "MOVE", "/1F2E.tmp", to("/a.docx", { If }));
    expect(await read("/a.docx")).toBe("new");
    await want(204, "PUT", "/a.docx", {}, "the source's lock did not come along");
  });

  test("LibreOffice", async () => {
    const { want, lock, props } = await mount(server, shards);
    await want(201, "PUT", "/a.odt");
    const own = '<IsReadOnly xmlns="http://ucb.openoffice.org/dav/props/"/>';
    const { status, elements } = await props("/a.odt", propfind(prop(`${own}<D:supportedlock/>`)));
    expect(Object.entries(status)).toEqual([
      ["supportedlock", 200],
      ["IsReadOnly", 404],
    ]);
    expect(textsOf(elements.supportedlock, "lockentry")).toHaveLength(2);
    const If = `(${await lock("/a.odt", { Timeout: "Second-180" })})`;
    await want(204, "PUT", "/a.odt", { If }, "text");
  });

  test("GNOME gvfs", async () => {
    const { want, props, base } = await mount(server, shards, "gvfs/1.54");
    const hrefsIn = async (path) => {
      const response = await server.request("PROPFIND", path, { headers: { Depth: "1" } });
      return responsesIn(await response.text()).map(({ href }) => href);
    };
    expect((await server.request("OPTIONS", "/dav/")).headers.get("DAV")).toContain("1");
    expect(await hrefsIn("/")).toEqual(["/", "/dav/"]);
    expect(await hrefsIn("/dav/")).toEqual(expect.arrayContaining(["/dav/default/", `${base}/`]));

    const etag = (await want(201, "PUT", "/a", {}, chunked("one"))).header("ETag");
    const headers = { "If-Match": etag, "X-OC-Mtime": THEN_SECONDS };
    await want(204, "PUT", "/a", headers, chunked("two"));
    await want(412, "PUT", "/a", headers, "three");
    const Destination = `${server.url.replace("//", "//me@")}${base}/b`;
    await want(201, "MOVE", "/a", { Destination });
    expect((await props("/b")).values.getlastmodified).toBe(THEN);
  });

  test("KDE", async () => {
    const { want, list, base } = await mount(server, shards);
    for (const method of ["PUT", "DELETE", "MKCOL", "MOVE", "COPY", "LOCK", "PROPPATCH"]) {
      const { status, headers } = await anonymously(method, `${base}/a`);
      expect([status, headers.get("WWW-Authenticate")?.slice(0, 12)]).toEqual([
        401,
        "Basic realm=",
      ]);
    }
    await want(201, "MKCOL", "/a");
    const Destination = `${server.url.replace("http", "webdavs")}${base}/b`;
    await want(201, "COPY", "/a", { Destination, Overwrite: "F" });
    await want(204, "MOVE", "/a", { Destination, Overwrite: "T" });
    expect((await list("/", QUOTA)).map(({ status }) => status["quota-used-bytes"])).toEqual([
      404, 404,
    ]);
  });

  test("davfs2", async () => {
    const { want, props, base } = await mount(server, shards);
    const created = await want(201, "LOCK", "/a", { "If-None-Match": "*" }, lockinfo());
    expect(created.header("Content-Type")).toMatch(/^application\/xml/);
    await want(412, "LOCK", "/a", { "If-None-Match": "*" }, lockinfo());
    const empty = await want(200, "HEAD", "/a");
    expect(empty.header("Content-Length")).toBe("0");
    const If = `<${server.url}${base}/a> (${created.header("Lock-Token")})`;
    const stored = await want(204, "PUT", "/a", { If, "If-Match": empty.header("ETag") }, "text");
    const etag = stored.header("ETag");
    expect(etag).toMatch(/^"[^"]+"$/);
    expect((await want(200, "GET", "/a")).header("ETag")).toBe(etag);
    expect((await want(200, "HEAD", "/a")).header("ETag")).toBe(etag);
    expect((await props("/a")).values.getetag).toBe(etag);
  });

  test("rclone, as each vendor", async () => {
    const { want, list, props, patch, to, read, fs } = await mount(server, shards);
    await want(409, "MKCOL", "/a/b/");
    await want(201, "MKCOL", "/a/");
    await want(405, "MKCOL", "/a/");
    const sum = `SHA1:${createHash("sha1").update("text").digest("hex")}`;
    const stamped = { "X-OC-Mtime": THEN_SECONDS };
    const put = await want(201, "PUT", "/a/f", { ...stamped, "OC-Checksum": sum }, chunked("text"));
    expect(put.header("X-OC-Mtime")).toBe("accepted");
    await want(400, "PUT", "/a/f", { "OC-Checksum": sum }, "damaged");
    expect(await list("/a/f")).toMatchObject([
      { values: { getlastmodified: THEN, checksums: sum } },
    ]);
    expect((await want(200, "GET", "/a/f", { Depth: "0" })).text).toBe("text");

    for (const [method, from, path, seconds] of [
      ["COPY", "/a/f", "/g", 5],
      ["MOVE", "/g", "/h", 6],
    ]) {
      const reply = await want(201, method, from, to(path, { "X-OC-Mtime": `${seconds}` }));
      expect(reply.header("X-OC-Mtime")).toBe("accepted");
      expect((await fs.stat(path)).mtimeMs).toBe(seconds * 1000);
      expect((await props(path)).values.checksums).toBe(sum);
    }
    const sums = `<checksums xmlns="http://owncloud.org/ns"><checksum>${sum}</checksum></checksums>`;
    const time = `<D:lastmodified>${THEN_SECONDS}</D:lastmodified>`;
    expect(await patch("/h", set(time + sums))).toEqual({ lastmodified: 200, checksums: 200 });
    expect((await props("/h")).values).toMatchObject({ getlastmodified: THEN, checksums: sum });
    await fs.appendFile("/h", "!");
    expect((await props("/h")).values.checksums).toBeUndefined();

    for (const time of ["soon", "9".repeat(30), "", "1e3"]) {
      const reply = await want(204, "PUT", "/h", { "X-OC-Mtime": time }, time);
      expect([reply.header("X-OC-Mtime"), await read("/h")]).toEqual([null, time]);
    }
  });

  test("Cyberduck", async () => {
    const { want, list, patch, props, read, base } = await mount(server, shards);
    const path = "/a%20%5B1%5D";
    expect(await putAfterContinue(base + path, "whole")).toBe(201);
    await want(400, "PUT", path, { "Content-Range": "bytes 2-4/5" }, "ole");
    expect(await read(path)).toBe("whole");
    const { getlastmodified } = (await props(path)).values;
    const own = `<s:lastmodified xmlns:s="SAR:">${THEN}</s:lastmodified>`;
    expect(await patch(path, set(own) + remove(""))).toEqual({ lastmodified: 200 });
    expect((await list("/"))[1]).toMatchObject({
      href: base + path,
      values: { getlastmodified, lastmodified: THEN },
    });
  });

  test("WinSCP", async () => {
    const { want, patch, props } = await mount(server, shards);
    await want(201, "PUT", "/a", {}, "12345");
    const time = `<D:getlastmodified>${THEN}</D:getlastmodified>`;
    expect(await patch("/a", set(time))).toEqual({ getlastmodified: 200 });
    expect((await props("/a", propfind("<D:allprop/>"))).values.getlastmodified).toBe(THEN);
    expect((await props("/", QUOTA)).values).toEqual({
      "quota-used-bytes": "5",
      "quota-available-bytes": expect.stringMatching(/^\d+$/),
    });
  });

  test("Obsidian's remotely-save", async () => {
    const { want, list } = await mount(server, shards);
    const Origin = "app://obsidian.md";
    const options = await want(200, "OPTIONS", "/", { Origin });
    expect(options.header("DAV")).toBe("1, 2, 3");
    expect(options.header("Access-Control-Allow-Origin")).toBe(Origin);
    await want(404, "PROPFIND", "/vault/", { Depth: "1" });
    await Promise.all(times(10, (n) => want(201, "MKCOL", `/${n}/`)));
    const listings = await Promise.all(times(10, () => list("/")));
    expect(listings.map(({ length }) => length)).toEqual(times(10, () => 11));
  });

  test("Joplin", async () => {
    const { want, props, fs } = await mount(server, shards);
    const ignore = { "If-None-Match": "JoplinIgnore-123" };
    await want(201, "MKCOL", "/.sync/", ignore);
    await want(405, "MKCOL", "/.sync/", ignore);
    await want(201, "PUT", "/.sync/a", ignore);
    await fs.utimes("/.sync/a", 0, 0);
    await Promise.all(times(5, () => want(204, "PUT", "/.sync/a", ignore, "text")));
    await want(207, "PROPFIND", "/.sync/", { ...ignore, Depth: "1" });
    expect(Date.parse((await props("/.sync/a")).values.getlastmodified)).toBeGreaterThan(0);
    await want(204, "DELETE", "/.sync/a", ignore);
  });

  test("Zotero", async () => {
    const { want, props, read, base } = await mount(server, shards);
    expect((await anonymously("OPTIONS", `${base}/zotero/`)).status).toBe(401);
    await want(201, "MKCOL", "/zotero/");
    await want(200, "OPTIONS", "/zotero/");
    const body = '<propfind xmlns="DAV:"><prop><getcontentlength/></prop></propfind>';
    expect((await props("/zotero/", body)).status).toEqual({ getcontentlength: 404 });
    await want(404, "GET", "/zotero/nonexistent.prop");
    await want(201, "PUT", "/zotero/test.prop", {}, " ");
    expect(await read("/zotero/test.prop")).toBe(" ");
    await want(204, "DELETE", "/zotero/test.prop");
  });

  test("KeePass", async () => {
    const { want, read, to, base, fs } = await mount(server, shards);
    await fs.writeFile("/a.kdbx", bytes(9 * MiB));
    const reader = (await server.request("GET", `${base}/a.kdbx`)).body.getReader();
    await reader.read();
    await reader.cancel();
    expect(await putAfterContinue(`${base}/a.kdbx.tmp`, "new")).toBe(201);
    await want(204, "DELETE", "/a.kdbx");
    await want(201, "MOVE", "/a.kdbx.tmp", to("/a.kdbx"));
    expect(await read("/a.kdbx")).toBe("new");
  });
});

test("a page may call from a listed origin only, and never with a stored login", async () => {
  const preflight = (Origin) =>
    anonymously("OPTIONS", "/dav/default/a", {
      Origin,
      "Access-Control-Request-Method": "PROPFIND",
      "Access-Control-Request-Headers": "x-oc-mtime",
    });
  const { status, headers } = await preflight("http://localhost");
  expect([status, headers.get("Access-Control-Allow-Origin")]).toEqual([204, "http://localhost"]);
  expect(headers.get("Access-Control-Allow-Methods")).toContain("PROPFIND");
  expect(headers.get("Access-Control-Allow-Headers")).toMatch(/Authorization.*Depth.*x-oc-mtime/);
  expect(headers.has("Access-Control-Allow-Credentials")).toBe(false);

  for (const Origin of ["http://localhost:81", "null"]) {
    expect((await preflight(Origin)).status).toBe(403);
    const response = await server.request("GET", "/dav/default/", { headers: { Origin } });
    expect(response.headers.has("Access-Control-Allow-Origin")).toBe(false);
  }
  const refused = await anonymously("GET", "/dav/default/a", { Origin: "http://localhost" });
  expect(refused.status).toBe(401);
  expect(refused.headers.get("Access-Control-Allow-Origin")).toBe("http://localhost");
  expect(refused.headers.get("Access-Control-Expose-Headers")).toMatch(/DAV, ETag, Lock-Token/);
});
