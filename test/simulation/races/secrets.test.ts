/** What a new `DURAFS_SECRET` does to the sockets that are open. */
import { expect, test } from "vitest";
import { FileSystem } from "../../../client-sdk/fs/file-system.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { replicaEndpoint } from "../../../protocol/wire/endpoints.ts";
import { authenticate } from "../../../src/access/authenticate.ts";
import { VolumeLink } from "../../../src/volumes/link.ts";
import { openSession } from "../../../src/volumes/session.ts";
import { SECRET } from "../../support/admin.ts";
import { codeOf } from "../../support/data.ts";
import { Process } from "../platform/process.ts";
import { sleep } from "../platform/world.ts";
import { openSocket, STAT_ROOT } from "./raw-socket.ts";
import { directoryOn, newStage } from "./stage.ts";

const NEW_SECRET = "the secret that replaces it";
const SHARD = { role: "shard", index: 0 } as const;

async function stageWithSecrets(shards = 1) {
  const stage = await newStage({ shards });
  const { deployment, pass } = stage;
  /** By the start of a process's name, such as `shard` or `worker`. */
  let secrets: Record<string, string | undefined> = { "": SECRET };
  Object.defineProperty(deployment.env, "DURAFS_SECRET", {
    get() {
      const name = deployment.world.current?.name ?? "";
      return Object.entries(secrets).findLast(([start]) => name.startsWith(start))?.[1];
    },
  });
  async function deploy(next: typeof secrets) {
    await pass(11 * SECOND);
    secrets = next;
    for (const host of deployment.hosts.values()) host.hibernate();
  }
  return { ...stage, deploy };
}

test.for([
  SHARD,
  { role: "coordinator", index: 0 },
  { role: "mount", index: 0 },
  replicaEndpoint(0, 0),
])("the old secret's socket to a $role is closed at its next message", async (endpoint) => {
  const { deployment, deploy } = await stageWithSecrets();
  await deployment.asAdmin(() =>
    deployment.env.DURAFS_VOLUME.getByName(deployment.volume).addMount(["m"]),
  );
  const socket = await openSocket(deployment, endpoint, SECRET);
  await deploy({ "": SECRET });
  expect(await socket.ask(STAT_ROOT)).toBe("answered");
  expect(JSON.stringify(socket.attachment())).not.toContain(SECRET);
  await deploy({ "": NEW_SECRET });
  expect(await socket.ask(STAT_ROOT)).toBe("closed");
});

test.for([1, 4])("on %i shards, a token goes on where the old secret ends", async (shards) => {
  const { deployment, connect, run, deploy } = await stageWithSecrets(shards);
  const { token } = await deployment.asAdmin((admin) => admin.createToken(deployment.volume));
  const [root, guest] = [await connect("websocket"), await connect("websocket", { token })];
  const path = directoryOn(1);
  const work = (fs) => codeOf(fs.mkdir(path).then(() => fs.rmdir(path)));
  const socket = await openSocket(deployment, SHARD, token);
  expect([await run(work, root), await run(work, guest)]).toEqual(["ok", "ok"]);
  await deploy({ "": NEW_SECRET });
  expect([await run(work, root), await run(work, guest)]).toEqual(["EACCES", "ok"]);
  expect(await socket.ask(STAT_ROOT)).toBe("answered");
});

test("a socket ends when the secret is removed", async () => {
  const { deployment, deploy } = await stageWithSecrets();
  const socket = await openSocket(deployment, SHARD, SECRET);
  await deploy({ "": undefined });
  expect(await socket.ask(STAT_ROOT)).toBe("closed");
});

test("a silent watcher with the old secret is told of no change", async () => {
  const { deployment, connect, run, deploy, pass } = await stageWithSecrets();
  const socket = await openSocket(deployment, SHARD, SECRET);
  await socket.ask({ op: "changes", slot: 0, args: { path: "/", slot: 0 } });
  await deploy({ "": SECRET });
  await run((fs) => fs.writeFile("/seen", ""));
  await pass(SECOND);
  expect([socket.messages, socket.isClosed]).toEqual([2, false]);

  await deploy({ "": NEW_SECRET });
  await run((fs) => fs.writeFile("/unseen", ""), await connect("http", { token: NEW_SECRET }));
  await pass(SECOND);
  expect([socket.messages, socket.isClosed]).toEqual([2, true]);
});

test("a socket from before fingerprints is closed, unless a token opened it", async () => {
  const { deployment, deploy } = await stageWithSecrets();
  const { token } = await deployment.asAdmin((admin) => admin.createToken(deployment.volume));
  const sockets = [];
  for (const credential of [SECRET, token]) {
    const socket = await openSocket(deployment, SHARD, credential);
    const { fingerprint: _, ...scope } = socket.attachment().scope;
    socket.attach({ scope });
    sockets.push(socket);
  }
  await deploy({ "": SECRET });
  expect(await sockets[0].ask(STAT_ROOT)).toBe("closed");
  expect(await sockets[1].ask(STAT_ROOT)).toBe("answered");
});

test("an embedding Worker's socket needs no secret, and outlasts any", async () => {
  const { deployment, deploy } = await stageWithSecrets();
  await deploy({ "": undefined });
  const socket = await openSocket(deployment, SHARD);
  for (const secret of [undefined, NEW_SECRET]) {
    await deploy({ "": secret });
    expect(await socket.ask(STAT_ROOT)).toBe("answered");
  }
});

test("the new secret works on an object that still has the old one", async () => {
  const { connect, run, deploy } = await stageWithSecrets();
  await deploy({ "": NEW_SECRET, shard: SECRET });
  const client = await connect("websocket", { token: NEW_SECRET });
  for (let round = 0; round < 4; round++) {
    await run((fs) => fs.appendFile("/f", "x"), client);
    await run(() => sleep(3 * SECOND));
  }
  expect(await run((fs) => fs.readFile("/f", "utf8"), client)).toBe("xxxx");
});

test("a socket that a Worker with the old secret opens late lasts 5 s", async () => {
  const { deployment, deploy, run } = await stageWithSecrets();
  await deploy({ "": SECRET, shard: NEW_SECRET });
  const socket = await openSocket(deployment, SHARD, SECRET);
  expect(await socket.ask(STAT_ROOT)).toBe("answered");
  await run(() => sleep(5 * SECOND));
  expect(await socket.ask(STAT_ROOT)).toBe("closed");
});

test("a replica that still has the old secret gets nothing from its shard", async () => {
  const { deployment, deploy } = await stageWithSecrets();
  const socket = await openSocket(deployment, replicaEndpoint(0, 0), SECRET);
  await socket.ask(STAT_ROOT);
  expect(socket.reply.kind).toBe("ok");
  await deploy({ "": NEW_SECRET, replica: SECRET });
  await socket.ask(STAT_ROOT);
  expect(socket.reply.kind).toBe("busy");
});

test.for(["the secret", "a link"])(
  "a request that follows a file with %s ends, though its Worker keeps the old secret",
  async (credential) => {
    const { deployment, connect, run, deploy, pass } = await stageWithSecrets();
    const { env, volume, world } = deployment;
    const { token } = await deployment.asAdmin((admin) => admin.createToken(volume));
    const writer = await connect("http", { token });
    const file = await run(async (fs) => fs.writeStream("/f", { live: true }).getWriter(), writer);
    const write = (text) =>
      run(() => file.write(Buffer.from(text)), writer).then(() => pass(SECOND));
    await write("before");
    const { url } = await deployment.asAdmin(({ json }) =>
      json("POST", `/v1/volumes/${volume}/links`, { path: "/f" }),
    );
    const headers = { Authorization: `Bearer ${SECRET}` };
    const request = new Request(credential === "a link" ? url : "https://durafs.test", { headers });

    let seen = "";
    const following = deployment.start(new Process(world, "worker"), async () => {
      const { scope } = await authenticate(request, env);
      const fs = new FileSystem(await openSession(new VolumeLink(env, volume, scope)));
      const read = async () => {
        for await (const part of fs.readStream("/f", { follow: true })) seen += Buffer.from(part);
      };
      return codeOf(read());
    });
    await deploy({ "": NEW_SECRET, worker: SECRET });
    expect(seen).toBe("before");
    // The first change closes the socket, and may be read before the next socket is refused.
    await write(", meanwhile");
    await write(", after");
    expect(seen).not.toContain("after");
    expect(await deployment.finish(following)).toBe("EACCES");
  },
);
