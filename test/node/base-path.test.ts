import { describe, expect, onTestFinished, test } from "vitest";
import { connectAdmin } from "../../client-sdk/node.ts";
import { adminOf, SECRET } from "../support/admin.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { davOf, parseXml, responsesIn, textsOf } from "../support/dav.ts";
import { useServer } from "../support/use-server.ts";
import { newUser } from "./cli/support.ts";

const server = useServer({ main: "test/support/hosting-worker.ts", buckets: ["FILES"] });

describe.each([
  ["/api/files", 1],
  ["/%C3%A9%20%C3%A0", 8],
])("below %s, on %i shards", (base, shards) => {
  async function begin() {
    const url = server.url + base;
    const http = adminOf(url);
    const volume = await http.createVolume(shards);
    const connect = (options = {}) => {
      const fs = server.connect({ url, volume, ...options });
      onTestFinished(() => fs.close());
      return fs;
    };
    const admin = connectAdmin({ url: `${url}/`, token: SECRET, volume });
    return { url, http, volume, connect, admin, dav: davOf(http.request, volume) };
  }

  test.each(["http", "websocket"])("the SDK works over %s, with a token", async (transport) => {
    const { connect, admin } = await begin();
    const { token } = await admin.createToken({ access: "write" });
    const fs = connect({ token, transport });
    await fs.mkdir("/a");
    await fs.writeFile("/a/big", bytes(5 * MiB));
    await fs.rename("/a", "/b");
    expectBytes(await fs.readFile("/b/big"), bytes(5 * MiB));
    expect(await admin.fsck()).toEqual({ problems: [] });
  });

  test("the command works", async () => {
    const { url, http, connect } = await begin();
    const { ok } = await newUser({ ...http, url, connect });
    await ok("put - /note", "text");
    const [link] = await ok("share /note");
    expect(await (await fetch(link)).text()).toBe("text");
  });

  test("a link names the base, and reaches its one file", async () => {
    const { url, volume, connect, admin } = await begin();
    const fs = connect();
    await fs.writeFile("/other", "private");
    const upload = await admin.createLink("/50% é", { access: "write" });
    expect(upload.url.split("?")[0]).toBe(`${url}/v1/volumes/${volume}/files/50%25%20%C3%A9`);
    expect((await fetch(upload.url, { method: "PUT", body: "sent" })).status).toBe(201);
    const link = (await admin.createLink("/50% é")).url;
    expect(await (await fetch(link)).text()).toBe("sent");
    expect((await fetch(link.replace("50%25%20%C3%A9", "other"))).status).toBe(403);
  });

  test("a link follows a live file, which checks the link again as it goes", async () => {
    const { connect, admin } = await begin();
    const fs = connect();
    const writer = fs.writeStream("/log", { live: true }).getWriter();
    await writer.write(new TextEncoder().encode("one "));
    await expect.poll(() => fs.stat("/log").then(({ size }) => size, String)).toBe(4);
    const response = await fetch(`${(await admin.createLink("/log")).url}&follow`);
    await writer.write(new TextEncoder().encode("two"));
    await writer.close();
    expect(await response.text()).toBe("one two");
  });

  test("a mount is made at its own path", async () => {
    const { admin, volume } = await begin();
    const sources = [{ type: "r2", binding: "FILES", prefix: volume }] as const;
    expect((await admin.mount("/m", { sources })).path).toBe("/m");
  });

  test("WebDAV names the base in its replies, and takes it in headers", async () => {
    const { url, volume, dav } = await begin();
    const top = `${base}/dav/${volume}`;
    await dav.want(201, "MKCOL", "/d");
    await dav.want(201, "PUT", "/d/a", {}, "text");
    await dav.want(201, "COPY", "/d/a", { Destination: `${url}/dav/${volume}/d/b` });
    await dav.want(201, "MOVE", "/d/b", { Destination: `${top}/d/c`.replace("%C3%A9", "%c3%a9") });
    for (const elsewhere of [`/dav/${volume}/x`, `/api/other/dav/${volume}/x`, `${base}/x`]) {
      await dav.want(502, "MOVE", "/d/a", { Destination: elsewhere });
    }
    const hrefs = (await dav.list("/d")).map(({ href }) => href);
    expect(hrefs).toEqual([`${top}/d/`, `${top}/d/a`, `${top}/d/c`]);
    expect(await dav.read("/d/")).toContain(`href="${top}/d/a"`);

    const token = await dav.lock("/d/a");
    const { text } = await dav.want(207, "PROPFIND", "/d/a", { Depth: "0" });
    expect(textsOf(parseXml(text), "lockroot")).toEqual([`${top}/d/a`]);
    expect((await dav.want(423, "PUT", "/d/a", {}, "x")).text).toContain(`>${top}/d/a<`);
    await dav.want(412, "PUT", "/d/a", { If: `</dav/${volume}/d/a> (${token})` }, "x");
    await dav.want(204, "PUT", "/d/a", { If: `<${server.url}${top}/d/a> (${token})` }, "x");
  });

  test("the folders above a volume lead down to it", async () => {
    const { http, admin, volume } = await begin();
    const headers = { Depth: "1", Authorization: `Bearer ${(await admin.createToken()).token}` };
    const list = async (path: string) => {
      const response = await http.request("PROPFIND", path, { headers, redirect: "manual" });
      return responsesIn(await response.text()).map((it) => [it.href, it.values.displayname]);
    };
    const own = [`${base}/`, decodeURIComponent(base.split("/").at(-1))];
    const davRoot = [`${base}/dav/`, "dav"];
    expect([await list(""), await list("/")]).toEqual(Array(2).fill([own, davRoot]));
    expect(await list("/dav")).toEqual([davRoot, [`${base}/dav/${volume}/`, volume]]);
  });

  test("the console gains its slash, and the host keeps its page and its middleware", async () => {
    const moved = await fetch(`${server.url}${base}?a=b`, { redirect: "manual" });
    expect([moved.status, moved.headers.get("Location")]).toEqual([307, `${base}/?a=b`]);
    const page = await fetch(server.url + base);
    expect(page.headers.get("X-Host")).toBe("after");
    expect(await page.text()).toContain("<title>durafs</title>");
    expect(await (await fetch(`${server.url}${base}/healthz`)).json()).toEqual({ ok: true });
    expect(await (await fetch(server.url)).text()).toBe("the host's own page");
  });
});
