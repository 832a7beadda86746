import { beforeAll, describe, expect, test } from "vitest";
import { davOf } from "../support/dav.ts";
import { useServer } from "../support/use-server.ts";
import { newSource, throughBinding } from "./mounts/support.ts";
import { nextSecond } from "./webdav/support.ts";

const server = useServer({ buckets: ["FILES"] });
const LONG_AGO = 1_000_000_000;
const FAR_AHEAD = Date.UTC(2077, 0) / 1000;
const httpDate = (seconds: number) => new Date(seconds * 1000).toUTCString();

/** Each turns `f` in a folder that `furnish` has filled from "aaaaaa" into "bbbbbb". */
const CHANGES = {
  "a write": (fs, at) => fs.writeFile(`${at}/d/f`, "bbbbbb"),
  "a write whose time is set back": async (fs, at) => {
    const { atime, mtime } = await fs.stat(`${at}/d/f`);
    await fs.writeFile(`${at}/d/f`, "bbbbbb");
    await fs.utimes(`${at}/d/f`, atime, mtime);
  },
  "an older file that is renamed over it": (fs, at) => fs.rename(`${at}/older/f`, `${at}/d/f`),
  "an older folder in place of its own": async (fs, at) => {
    await fs.rename(`${at}/d`, `${at}/gone`);
    await fs.rename(`${at}/older`, `${at}/d`);
  },
  "folders that a transaction swaps": (fs, at) =>
    fs.transaction(async (tx) => {
      await tx.rename(`${at}/d`, `${at}/spare`);
      await tx.rename(`${at}/older`, `${at}/d`);
      await tx.rename(`${at}/spare`, `${at}/older`);
    }),
  "a symlink to an older folder": async (fs, at) => {
    await fs.rename(`${at}/d`, `${at}/gone`);
    await fs.symlink("older", `${at}/d`);
  },
  "a symlink to an older file": async (fs, at) => {
    await fs.unlink(`${at}/d/f`);
    await fs.symlink("../older/f", `${at}/d/f`);
  },
};

async function furnish(fs, at: string) {
  // A link that is newer than its file would count as a change.
  await fs.mkdir(at, { recursive: true });
  await fs.symlink("d/../d/f", `${at}/link`);
  for (const [folder, text] of Object.entries({ older: "bbbbbb", d: "aaaaaa" })) {
    await fs.mkdir(`${at}/${folder}`, { recursive: true });
    await fs.writeFile(`${at}/${folder}/f`, text);
  }
}

describe.each([1, 8])("on %i shards", (shards) => {
  let volume: string;
  let fs: ReturnType<typeof server.connect>;
  let source: Awaited<ReturnType<typeof newSource>>;

  /** The ways to one file. Each sends a request, and gives its response. */
  async function routesTo(path: string, prefix = "/") {
    const { token } = await server.createToken(volume, { prefix });
    const at =
      (url: string) =>
      (method: string, headers = {}, body?) =>
        server.request(method, url, {
          headers: { Authorization: `Bearer ${token}`, ...headers },
          body,
        });
    const sign = (access) => server.json("POST", `/v1/volumes/${volume}/links`, { path, access });
    const [read, write] = [await sign("read"), await sign("write")];
    const linked = (method: string, headers = {}, body?) =>
      fetch(method === "PUT" ? write.url : read.url, { method, headers, body });
    return [at(`/dav/${volume}${path}`), at(`/v1/volumes/${volume}/files${path}`), linked];
  }

  async function statusesFor(send, date: string) {
    const responses = [
      await send("GET", { "If-Modified-Since": date }),
      await send("HEAD", { "If-Modified-Since": date }),
      await send("GET", { "If-Range": date, Range: "bytes=3-" }),
      await send("GET", { "If-Unmodified-Since": date }),
    ];
    await Promise.all(responses.map((response) => response.arrayBuffer()));
    return responses.map(({ status }) => status);
  }

  const dateFrom = async (send) => (await send("HEAD")).headers.get("Last-Modified");

  async function expectChanged(routes, date: string) {
    for (const send of routes) {
      expect(await statusesFor(send, date)).toEqual([200, 200, 200, 412]);
      expect((await send("PUT", { "If-Unmodified-Since": date }, "lost")).status).toBe(412);
    }
    for (const send of routes.slice(0, 2)) {
      expect((await send("DELETE", { "If-Unmodified-Since": date })).status).toBe(412);
      expect(await (await send("GET")).text()).toBe("bbbbbb");
    }
  }

  beforeAll(async () => {
    volume = await server.createVolume(shards);
    fs = server.connect({ volume });
    source = await newSource(server, "files", throughBinding());
    await server.json("PUT", `/v1/volumes/${volume}/mounts/m`, { sources: [source.settings] });
    await source.put("theirs", "aaaaaa");
    await fs.stat("/m/theirs");
    await fs.writeFile("/m/ours", "aaaaaa");
    const places = [...Object.keys(CHANGES).keys(), "same", "above/scope", "other/scope"];
    await Promise.all(places.map((place) => furnish(fs, `/${place}`)));
    await fs.rename("/other/scope/older/f", "/other/scope/d/f");
    await nextSecond();
    return () => fs.close();
  });

  test("an unchanged file is found unchanged, whatever happens beside it", async () => {
    await fs.mkdir("/same/new");
    await fs.writeFile("/same/d/new", "");
    for (const path of ["/m/ours", "/same/link", "/same/d/f"]) {
      const routes = await routesTo(path, path.slice(0, path.indexOf("/", 1)));
      // A signed link does not reach through a symlink.
      for (const send of path === "/same/link" ? routes.slice(0, 2) : routes) {
        expect(await statusesFor(send, await dateFrom(send)), path).toEqual([304, 304, 206, 200]);
      }
    }
    const [, , link] = await routesTo("/same/d/f");
    const headers = { "If-Unmodified-Since": await dateFrom(link) };
    expect((await link("PUT", headers, "mine")).status).toBe(204);
  });

  test.each(Object.keys(CHANGES).map((name, place) => [name, `/${place}`]))(
    "a date does not hide %s",
    async (name, at) => {
      const [direct, indirect] = [await routesTo(`${at}/d/f`), await routesTo(`${at}/link`)];
      const date = await dateFrom(direct[0]);
      await CHANGES[name](fs, at);
      await expectChanged(name.includes("symlink") ? direct.slice(0, 2) : direct, date);
      await expectChanged(indirect.slice(0, 2), date);
    },
  );

  test("nor another folder above the scope of the credentials", async () => {
    const routes = await routesTo("/above/scope/d/f", "/above/scope");
    const date = httpDate(Math.floor(Date.now() / 1000));
    await fs.rename("/above", "/aside");
    await fs.rename("/other", "/above");
    await expectChanged(routes, date);
  });

  test("nor what an outsider puts in a mounted bucket", async () => {
    const routes = await routesTo("/m/theirs");
    const date = await dateFrom(routes[0]);
    await source.put("theirs", "bbbbbb");
    await server.json("POST", `/v1/volumes/${volume}/mounts/m`, { action: "refresh" });
    await expectChanged(routes, date);
  });

  test.each([
    ["in the same second", {}, false],
    ["after a DELETE in the same second", {}, true],
    ["with the same X-OC-Mtime", { "X-OC-Mtime": `${LONG_AGO}` }, false],
    ["with a time in the future", { "X-OC-Mtime": `${FAR_AHEAD}` }, false],
  ])("nor a second PUT %s", async (_, headers, deletes) => {
    const path = `/${crypto.randomUUID()}`;
    const { want, props } = davOf(server.request, volume);
    await want(201, "PUT", path, headers, "aaaaaa");
    const routes = await routesTo(path);
    const dates = [await dateFrom(routes[0]), (await props(path)).values.getlastmodified];
    if (deletes) await want(204, "DELETE", path);
    await want(deletes ? 201 : 204, "PUT", path, headers, "bbbbbb");
    for (const date of new Set(dates)) await expectChanged(routes, date);
  });

  test("a time that a client has set is served, but never one later than Date", async () => {
    const { want, props } = davOf(server.request, volume);
    for (const seconds of [LONG_AGO, Math.floor(Date.now() / 1000), FAR_AHEAD]) {
      await want(201, "PUT", `/at-${seconds}`, { "X-OC-Mtime": `${seconds}` });
      expect((await props(`/at-${seconds}`)).values.getlastmodified).toBe(httpDate(seconds));
      for (const send of await routesTo(`/at-${seconds}`)) {
        const { headers } = await send("GET");
        const expected = seconds === FAR_AHEAD ? headers.get("Date") : httpDate(seconds);
        expect(headers.get("Last-Modified")).toBe(expected);
      }
    }
  });
});
