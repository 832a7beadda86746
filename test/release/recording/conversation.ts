/** What the released SDK says to a server that has just woken on the fixtures. */
import { filler } from "../fixtures.ts";
import { CATCH_UP_MS, HOUR } from "../harness.ts";
import { putChunk } from "./scenes.ts";

const KiB = 1024;
const ignore = () => {};

export async function converse(stage, notes) {
  const client = (volume, options) => stage.taped({ volume, ...options });
  await stage.tape.play(notes.files.resend);
  await read(client("files"));
  await useTokens(client, notes.files);
  await write(client("files"), notes.files);
  await crossShards(client("grown"), notes.grown);
  await askReplica(client, stage.tape);
  await useMount(client("mounted"));
  await stage.tape.play(notes.decided.resend);

  await stage.waitOnTape(CATCH_UP_MS);
  for (const scene of ["decided", "delivering", "undecided"]) {
    await stage.tape.play(notes[scene].resend);
  }
  await client("files").fs.readFile("/docs/once");
  await client("undecided").fs.readFile("/made/file");
  await stage.waitOnTape(HOUR / 2);
  await stage.tape.play(notes.files.resend);
}

/** What only a socket carries: a watcher's bell, a lease, and its recall. */
export async function converseOnSockets(client, { cursor, tokens }) {
  const writer = client({});
  const cached = client({ cache: "coherent", token: tokens.reader.token });
  await cached.readFile("/docs/small.txt");
  await writer.writeFile("/docs/small.txt", "recalled");
  await cached.readFile("/docs/small.txt");
  await cached.close();

  for await (const { filename } of writer.watch("/inbox", { recursive: true, cursor })) {
    if (filename === "seen") await writer.writeFile("/inbox/rung", "");
    if (filename === "rung") break;
  }
  await writer.close();
}

async function read({ fs, session: { router } }) {
  await fs.stat("/private");
  await fs.stat("/missing").catch(ignore);
  await fs.readFile("/docs/link");
  await fs.readFile("/bytes/patched");
  await fs.readFile("/bytes/holes");
  await fs.readFile("/tmp/scratch");
  await fs.readFile("/live/broken").catch(ignore);
  await fs.readdir("/docs");
  await fs.readlink("/docs/link");
  await fs.listxattr("/docs/small.txt");
  await fs.getxattr("/docs/small.txt", "user.binary");
  await fs.statfs("/");
  await fs.locate("/tmp/scratch");
  await router.call("read", "/live/open", { purpose: "follow" });
  await router.call("list", "/locked", { withStats: true, notes: "user.", limit: 1 });
  await router.call("inspect", "/locked/folder/file", { notes: "user." });
  await router.call("isPromoting", "/bytes/promoted", {});
  await router.callSlot("isAnyPromoting", 0, {});
  await router.callSlot("changes", 0, { path: "/inbox", after: 1 });
  await router.callSlot("lease", 0, {}).catch(ignore);
  await fs.transaction(async (tx) => {
    await tx.readdir("/inbox");
    await tx.readFile("/docs/small.txt");
  });
}

async function useTokens(client, { tokens }) {
  const { fs } = client("files", { token: tokens.writer.token });
  await fs.readFile("/bytes/compacted");
  await fs.stat("/private").catch(ignore);
  await client("files", { token: tokens.reader.token }).fs.unlink("/private").catch(ignore);
  await client("files", { token: tokens.revoked.token }).fs.stat("/").catch(ignore);
}

async function write({ fs, session }, { uploads, writers, locks }) {
  const { router } = session;
  await fs.mkdir("/work/empty", { recursive: true });
  await fs.writeFile("/work/a", "a", { flag: "wx" });
  await fs.writeFile("/work/a", "b", { ifMatch: "stale" }).catch(ignore);
  await fs.appendFile("/work/a", "bcdef");
  await fs.truncate("/work/a", 4);
  await fs.chmod("/work/a", 0o700);
  await fs.utimes("/work/a", 1, 2);
  await fs.setxattr("/work/a", "user.a", "1", { only: "create" });
  await router.call("annotate", "/work/a", { xattrs: [["user.b", "2"]] });
  await fs.removexattr("/work/a", "user.a");
  await fs.symlink("a", "/work/link");
  await fs.rename("/work/a", "/work/b");
  await fs.unlink("/work/link");
  await fs.rmdir("/work/empty");
  await fs.truncate("/work/b", 2 ** 30).catch(ignore);
  await router.call("list", "/work", { withStats: true, notes: "user." });
  await fs.rm("/work", { recursive: true });

  // A new upload's id is random, so the ones that go on are those of the fixtures.
  await router.call("beginUpload", "/bytes/new", { create: "missing" });
  await router.callSlot("stageUpload", 0, {});
  await router.callSlot("abortUpload", uploads.aborted.slot, { blob: uploads.aborted.blob });
  const size = 40 * KiB;
  await putChunk(session, uploads.resumed, filler("resumed", size));
  const creation = { create: "missing", mode: 0o644, position: "replace" };
  await router.call("write", "/bytes/resumed", {
    ...creation,
    upload: { ...uploads.resumed, size },
  });
  await fs.readFile("/bytes/resumed");

  const live = { writer: writers.open };
  const append = { create: "never", mode: 0, position: "append", live };
  await router.call("write", "/live/open", append, { data: Buffer.from(", and going on") });
  await router.call("tendLive", "/live/open", { ...live, state: "closed" });
  await fs.readFile("/live/open");

  await fs.writeFile("/locked/file", "refused").catch(ignore);
  await router.call("renew", "/locked/file", { token: locks.file.slice(1, -1), seconds: 0 });
  const terms = { token: "urn:new", shared: false, deep: false, owner: "bob", seconds: 60 };
  await router.call("reserve", "/locked/new", { create: "missing", ...terms });

  await fs.transaction(async (tx) => {
    await tx.writeFile("/docs/copy", await tx.readFile("/docs/small.txt"));
  });
  await fs
    .transaction(async (tx) => {
      await tx.writeFile("/docs/copy", "never committed");
      throw new Error("its lock is released");
    })
    .catch(ignore);
  await fs.readFile("/docs/copy");
}

async function crossShards({ fs, session: { router } }, { movedFile }) {
  await fs.readFile("/tree/d3/moved/a");
  await router.call("stat", movedFile, { follow: true });
  for (const index of [6, 7, 8, 9]) await fs.readFile(`/tree/d${index}/a`);
  await fs.rename("/tree/d6", "/tree/d7/moved");
  await fs.mkdir("/tree/made");
  await fs.transaction(async (tx) => {
    for (const index of [8, 9, 10]) await tx.appendFile(`/tree/d${index}/a`, "!");
  });
  await fs.readFile("/tree/d10/a");
  await router.callSpanning("attach", [0], { at: "/tree/made", mount: 0, isAttached: false });
}

/** A shard names replicas only under load, so these frames are sent to one by hand. */
async function askReplica(client, tape) {
  const fetch = (url, init) => tape.fetch(url.replace("/shards/0", "/replicas/0"), init);
  const { fs } = client("files", { fetch });
  await fs.stat("/docs");
  await fs.readFile("/docs/small.txt");
  await fs.readdir("/inbox");
}

async function useMount({ fs, session: { router } }) {
  await fs.readdir("/m");
  for (const name of ["large", "written", "new-chunk", "patched", "folder/renamed", "second"]) {
    await fs.readFile(`/m/${name}`);
  }
  await fs.stat("/m/deleted").catch(ignore);
  await router.call("flush", "/m/listed", {});
  await fs.writeFile("/m/later", "later");
}
