/** Every operation of the protocol, on each transport, with each kind of token that must not do it. */
import { beforeAll, describe, expect, test, vi } from "vitest";
import WebSocket from "ws";
import { VolumeSession } from "../../../client-sdk/session/volume-session.ts";
import { HttpTransport } from "../../../client-sdk/transport/http.ts";
import { SocketTransport } from "../../../client-sdk/transport/sockets.ts";
import { systemRuntime as runtime } from "../../../protocol/model/runtime.ts";
import { isMutation, OPERATION_NAMES } from "../../../protocol/wire/operations.ts";
import { SECRET } from "../../support/admin.ts";
import { codeOf } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer();
const data = new Uint8Array([1]);
const writing = { create: "missing", mode: 0o644, position: "replace" };
const live = { writer: "0".repeat(24), opens: true };
const lock = { create: "never", shared: true, deep: false, owner: "", seconds: 60 };

/** Each works in a folder that `furnish` has filled. */
const OPERATIONS = {
  stat: (router, at) => router.call("stat", `${at}/file`, { follow: true }),
  read: (router, at) => router.call("read", `${at}/file`, {}),
  list: (router, at) => router.call("list", at, {}),
  inspect: (router, at) => router.call("inspect", `${at}/file`, { notes: "" }),
  readlink: (router, at) => router.call("readlink", `${at}/link`, {}),
  lookup: (router, at) => router.call("lookup", `${at}/file`, {}),
  getxattr: (router, at) => router.call("getxattr", `${at}/file`, { name: "user.a" }),
  listxattr: (router, at) => router.call("listxattr", `${at}/file`, {}),
  write: (router, at) => router.call("write", `${at}/file`, writing, { data }),
  beginUpload: (router, at) => router.call("beginUpload", `${at}/file`, { create: "missing" }),
  truncate: (router, at) => router.call("truncate", `${at}/file`, { size: 0 }),
  chown: (router, at) => router.call("chown", `${at}/file`, { follow: true, uid: 1 }),
  setattr: (router, at) => router.call("setattr", `${at}/file`, { follow: true, mode: 0 }),
  setxattr: (router, at) => router.call("setxattr", `${at}/file`, { name: "user.b" }, { data }),
  removexattr: (router, at) => router.call("removexattr", `${at}/file`, { name: "user.a" }),
  annotate: (router, at) => router.call("annotate", `${at}/file`, { xattrs: [["user.b", "b"]] }),
  symlink: (router, at) => router.call("symlink", `${at}/new`, { target: "file" }),
  unlink: (router, at) => router.call("unlink", `${at}/file`, {}),
  mkdir: (router, at) => router.call("mkdir", `${at}/new`, { mode: 0o755 }),
  rmdir: (router, at) => router.call("rmdir", `${at}/empty`, {}),
  remove: (router, at) => router.call("remove", `${at}/empty`, {}),
  rename: (router, at) => router.rename(`${at}/empty`, `${at}/new`),
  reserve: (router, at) => router.call("reserve", `${at}/file`, { ...lock, token: `new:${at}` }),
  renew: (router, at, { token }) => router.call("renew", `${at}/locked`, { token, seconds: 0 }),
  abortUpload: (router, _, { blob, slot }) => router.callSlot("abortUpload", slot, { blob }),
  // These follow no symlink, so they are given the real path.
  observe: (router, _, { real }) => router.call("observe", real, { wants: "bytes" }),
  verify: (router, _, { real, seen: { slot, print, lease } }) =>
    router.callSpanning("verify", [slot], { reads: [{ at: real, slot, print, ...lease }] }),
  commit: (router, _, { real }) =>
    router.callSpanning("commit", [0], { reads: [], steps: [{ kind: "remove", from: real }] }),
  scan: (router, _, { top: { ino, slot } }) =>
    router.callSlot("scan", slot, { top: ino, from: { keys: [] }, wants: "names", limit: 10 }),
  mkdirs: (router, _, { real }) =>
    router.call("mkdirs", real.replace(/file$/, "new/a"), { mode: 0o755 }),
  stageUpload: (router) => router.callSlot("stageUpload", 0, {}),
  unlock: (router) => router.callSlot("unlock", 0, { holder: "0".repeat(24) }),
  changes: (router, _, { real }) => router.callSlot("changes", 0, { path: real }),
  watchesOver: (router, _, { real }) => router.callSlot("watchesOver", 0, { path: real }),
  tendLive: (router, at) => router.call("tendLive", `${at}/live`, { ...live, state: "closed" }),
  isPromoting: (router, at) => router.call("isPromoting", `${at}/file`, {}),
  isAnyPromoting: (router) => router.callSlot("isAnyPromoting", 0, {}),
  flush: (router, at) => router.call("flush", `${at}/file`, {}),
  removable: (router, at) => router.call("removable", `${at}/file`, {}),
  metadata: (router, at) => router.call("metadata", `${at}/file`, {}),
  attach: (router, _, { real }) =>
    router.callSpanning("attach", [0], { at: real, mount: 9, isAttached: false }),
  usage: (router) => router.usageOfAllShards(),
  lease: (router) => router.callSlot("lease", 0, {}),
};
/** They tell of the volume as a whole, and name nothing in it. */
const UNSCOPED = ["usage", "lease", "stageUpload", "unlock", "isAnyPromoting"];

test("the table has every operation", () => {
  expect(Object.keys(OPERATIONS).sort()).toEqual(OPERATION_NAMES.toSorted());
});

describe.for([
  { transport: "http", shards: 1 },
  { transport: "http", shards: 8 },
  { transport: "websocket", shards: 8 },
])("over $transport on $shards shards", ({ transport, shards }) => {
  let volume: string;
  let root: ReturnType<typeof server.connect>;
  const routers = {};

  function routerOf(token: string) {
    const http = { volumeUrl: `${server.url}/v1/volumes/${volume}`, token, fetch };
    const openSocket = (url, protocols) => new WebSocket(url, protocols);
    return new VolumeSession({
      runtime,
      retryMs: 30_000,
      transport:
        transport === "http"
          ? new HttpTransport(http)
          : new SocketTransport({ ...http, runtime, openSocket, fallBack: false }),
    }).parts.router;
  }

  beforeAll(async () => {
    volume = await server.createVolume(shards);
    root = server.connect({ volume });
    await root.mkdir("/in");
    await root.mkdir("/inn");
    await root.symlink("/", "/in/top");
    const make = (terms = {}, of = volume) => server.createToken(of, { prefix: "/in", ...terms });
    const tokens = {
      root: { token: SECRET },
      good: await make(),
      "made-up": { token: `dfs_${"0".repeat(40)}` },
      "wrong-volume": await make({}, await server.createVolume()),
      "out-of-scope": await make({ prefix: "/inn" }),
      "read-only": await make({ access: "read" }),
      expired: await make({ expiresIn: 1 }),
      revoked: await make(),
    };
    await server.request("DELETE", `/v1/volumes/${volume}/tokens/${tokens.revoked.id}`);
    await vi.waitUntil(() => Date.now() > Date.parse(tokens.expired.expiresAt), 10_000);
    for (const [name, { token }] of Object.entries(tokens)) routers[name] = routerOf(token);
    // These have the root secret, and take any path, so only the objects stand in their way.
    routers.sub = routerOf(SECRET).confinedTo({ prefix: ["in"], access: "write" });
    routers["read-only sub"] = routerOf(SECRET).confinedTo({ prefix: ["in"], access: "read" });
    return () => Promise.all([root, ...Object.values(routers)].map((it) => it.close()));
  });

  async function furnish(at: string, uploader) {
    await root.mkdir(`${at}/empty`, { recursive: true });
    await root.writeFile(`${at}/file`, "contents");
    await root.setxattr(`${at}/file`, "user.a", "a");
    await root.symlink("file", `${at}/link`);
    const token = `old:${at}`;
    await routers.root.call("reserve", `${at}/locked`, { ...lock, create: "only", token });
    const { value } = await uploader.call("beginUpload", `${at}/big`, { create: "only" });
    await routers.root.call("write", `${at}/live`, { ...writing, live });
    const real = `${at}/file`;
    const { value: seen } = await routers.root.call("observe", real, {});
    const { value: top } = await routers.root.call("stat", at, { follow: true });
    return { token, real, seen, top, ...value };
  }

  const look = async (at: string) => [
    await root.readdir(at),
    (await routers.root.call("inspect", `${at}/file`, { notes: "" })).value,
  ];

  test.for(Object.keys(OPERATIONS))("%s", async (op) => {
    const [inside, outside] = [`/in/${op}`, `/inn/${op}`];
    const given = await furnish(inside, routers.good);
    const others = await furnish(outside, routers.root);
    const before = [await look(inside), await look(outside)];
    const attempt = (who, at = inside, things = given) =>
      codeOf(OPERATIONS[op](routers[who], at, things));

    for (const who of ["made-up", "wrong-volume", "expired", "revoked"]) {
      expect(await attempt(who), who).toBe("EACCES");
    }
    const isForRoot = op === "attach" || op === "watchesOver";
    const needsWrite = isMutation(op) || op === "removable" || isForRoot;
    expect(await attempt("read-only")).toBe(needsWrite ? "EACCES" : "ok");
    const beyond = UNSCOPED.includes(op) ? "ok" : "EACCES";
    expect(await attempt("out-of-scope")).toBe(beyond);
    for (const way of [outside, `/in/..${outside}`, `/in/top${outside}`]) {
      expect(await attempt("good", way, others), way).toBe(beyond);
    }
    expect(await attempt("read-only sub")).toBe(needsWrite ? "EACCES" : "ok");
    // A sub's uploads are those of its client's credentials.
    if (op !== "abortUpload") expect(await attempt("sub", outside, others)).toBe(beyond);
    expect([await look(inside), await look(outside)]).toEqual(before);
    if (isForRoot) expect(await attempt("good")).toBe("EACCES");
    expect(await attempt(isForRoot ? "root" : "good")).toBe("ok");
  });
});
