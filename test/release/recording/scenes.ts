/** Each scene fills the volume of its name, and gives what a client would have kept of it. */
import { lockinfo, set, update } from "../../support/dav.ts";
import { plant } from "../../support/planting.ts";
import { filler } from "../fixtures.ts";
import { SECOND } from "../harness.ts";

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const EPHEMERAL = "user.durafs.ephemeral";
const SPLIT_ENTRIES = 24;

/** Rejects unless the call does. */
const failing = (call) =>
  call.then(
    () => Promise.reject(new Error("a call that was to fail went through")),
    () => {},
  );

async function plantFolders(fs, root: string, count: number) {
  for (let index = 0; index < count; index++) {
    await plant(fs, `${root}/d${index}`, { a: `${root} ${index} a`, b: `${root} ${index} b` });
  }
}

async function patch(fs, path: string, bytes, position: number) {
  await using handle = await fs.open(path, "r+");
  await handle.write(bytes, 0, bytes.length, position);
}

export async function putChunk(session, { blob, slot }, bytes) {
  const { signal } = new AbortController();
  await (await session.chunks.put({ blob, index: 0 }, slot, bytes, signal)).stored;
}

async function lock(stage, path: string, scope: string, Depth: string) {
  const headers = { Depth, Timeout: "Second-3600" };
  const body = lockinfo(scope, "<owner>ann</owner>");
  const response = await stage.request("LOCK", `/dav/${stage.volume}${path}`, { headers, body });
  if (!response.ok) throw new Error(`LOCK ${path}: ${response.status}`);
  return response.headers.get("Lock-Token");
}

/** The cursor lies after one event. The watcher then leaves. */
async function watch(fs, path: string) {
  const watcher = fs.watch(path, { recursive: true });
  await watcher.ready;
  await fs.writeFile(`${path}/seen`, "seen");
  for await (const { cursor } of watcher) return cursor;
}

/** Leaves a first split stopped by `fault`. */
async function beginSplit(stage, fault) {
  const { fs } = await stage.create({ splitEntries: SPLIT_ENTRIES });
  await plantFolders(fs, "", 8);
  await fs.writeFile("/d1/chunk", filler("d1", 40 * KiB));
  await fs.writeFile("/d2/chunk", filler("d2", 40 * KiB));
  await stage.fail(fault);
  await stage.wait(SECOND);
  return fs;
}

/** Leaves a change that spans shards stopped by `faults`, and gives its request. */
async function beginCommit(stage, faults, change) {
  const { fs } = await stage.create({ shards: 2 });
  await plantFolders(fs, "", 4);
  await fs.writeFile("/d0/chunk", filler("moving", 40 * KiB));
  await fs.setxattr("/d0/chunk", "user.note", "it moves too");
  await stage.fail(...faults);
  const { fs: impatient, steps } = stage.taped({ retryMs: 0 });
  await failing(change(impatient));
  return { resend: steps.at(-1).request };
}

const changeAcrossShards = (fs) =>
  fs.transaction(
    async (tx) => {
      await tx.rename("/d0/chunk", "/d1/chunk");
      await tx.mkdir("/made");
      await tx.writeFile("/made/file", "made");
      for (const folder of ["d0", "d1", "d2", "d3"]) await tx.writeFile(`/${folder}/a`, "changed");
      await tx.unlink("/d2/b");
    },
    { attempts: 1, locks: false },
  );
const lostDecision = { call: "DURAFS_SHARD.finish", when: "before" };

export const SCENES = {
  /** Splits that are complete, and what moved between the shards afterwards. */
  async grown(stage) {
    const { fs } = await stage.create({ splitEntries: SPLIT_ENTRIES, quotaBytes: 10 * MiB });
    await plantFolders(fs, "/tree", 16);
    const cursor = await watch(fs, "/tree");
    await fs.writeFile("/tree/d0/chunk", filler("grown", 40 * KiB));
    await stage.wait(10 * SECOND);
    const { ino, slot } = (
      await stage.session().router.call("stat", "/tree/d0/chunk", { follow: true })
    ).value;
    await fs.rename("/tree/d0/chunk", "/tree/d7/chunk");
    await fs.rename("/tree/d2", "/tree/d3/moved");
    await fs.rm("/tree/d4", { recursive: true });
    return {
      cursor,
      movedFile: { ino, slot },
      lock: await lock(stage, "/tree/d5/", "exclusive", "infinity"),
    };
  },

  /** The copy is partly made, and triggers have logged changes since. */
  async copying(stage) {
    const fs = await beginSplit(stage, {
      call: "DURAFS_SHARD.packSplit",
      when: "before",
      matching: '"stage":"log"',
    });
    for (let index = 0; index < 4; index++) {
      await fs.writeFile(`/d${index}/a`, "changed during the split");
      await fs.unlink(`/d${index}/b`);
    }
    await fs.rename("/d4", "/d5/moved");
  },

  /** The source has paused, and its last batch was lost. */
  async frozen(stage) {
    await beginSplit(stage, {
      call: "DURAFS_SHARD.unpackSplit",
      when: "before",
      matching: '"stage":"done"',
    });
  },

  /** The split is decided and the target serves, but the source has not heard. */
  async handover(stage) {
    await beginSplit(stage, { call: "DURAFS_SHARD.releaseSplit", when: "before" });
  },

  /** Every shard has prepared a transaction, and none has heard of its commit. */
  decided: (stage) => beginCommit(stage, [lostDecision], changeAcrossShards),

  /** One shard has applied a directory's rename, and the other has not. */
  delivering: (stage) =>
    beginCommit(stage, [{ ...lostDecision, spare: 1 }], (fs) => fs.rename("/d0", "/d1/moved")),

  /** Every shard has prepared, but the votes were lost, and so was the abort. */
  undecided: (stage) =>
    beginCommit(
      stage,
      [{ call: "DURAFS_SHARD.prepare", when: "after" }, lostDecision],
      changeAcrossShards,
    ),

  /** Its chunks wait out the grace period. */
  async deleted(stage) {
    const { fs } = await stage.create({});
    await fs.writeFile("/chunk", filler("deleted", 40 * KiB));
    await stage.request("DELETE", `/v1/volumes/${stage.volume}`);
  },

  /** A union of two buckets, with clean and dirty paths. */
  async mounted(stage) {
    const { fs } = await stage.create({});
    const theirs = (name: string, text: string) =>
      stage.control("putObject", { binding: "FILES", key: `data/${name}`, text });
    const names = ["listed", "overwritten", "patched", "renamed", "deleted", "old/a", "unlisted/a"];
    for (const name of names) await theirs(name, `theirs: ${name}`);
    await theirs("large", filler("theirs", 40 * KiB).toString());
    await theirs("old/", "");
    await stage.control("putObject", { binding: "SPARE", key: "second", text: "second source" });
    await stage.json("PUT", `/v1/volumes/${stage.volume}/mounts/m`, {
      sources: [
        { type: "r2", binding: "FILES", prefix: "data/" },
        { type: "r2", binding: "SPARE", readOnly: true },
      ],
    });
    await fs.readdir("/m");
    for (const name of ["written", "written-then-changed", "written-then-deleted"]) {
      await fs.writeFile(`/m/${name}`, `ours: ${name}`);
    }
    await stage.wait(6 * SECOND);

    await fs.writeFile("/m/contested", "ours: contested");
    await theirs("contested", "theirs: contested");
    await stage.wait(12 * SECOND);

    await fs.writeFile("/m/unanswered", "its put landed");
    await stage.fail({ call: "FILES.put", when: "after" });
    await stage.wait(6 * SECOND);
    await fs.writeFile("/m/unanswered", "and then it changed");

    await plant(fs, "/m", { new: "ours: new", "folder/new": "ours: folder/new" });
    await fs.writeFile("/m/new-chunk", filler("ours", 40 * KiB));
    await fs.writeFile("/m/overwritten", "ours: overwritten");
    await fs.writeFile("/m/written-then-changed", "ours: changed");
    await fs.appendFile("/m/patched", ", and ours");
    await fs.rename("/m/renamed", "/m/folder/renamed");
    await fs.unlink("/m/deleted");
    await fs.unlink("/m/written-then-deleted");
    await fs.rm("/m/old", { recursive: true });
  },

  /** Every kind of file, on one shard. It comes last, since its live writer has only a minute. */
  async files(stage) {
    const { fs } = await stage.create({ quotaBytes: 16 * MiB, locationHint: "weur" });
    await plant(fs, "/", {
      "docs/small.txt": "hello",
      "docs/empty": "",
      "docs/cafe\u0301 日本語 🙂": "spelt as it was written",
      "docs/link": "-> small.txt",
      "docs/dangling": "-> /nowhere",
      "locked/file": "locked",
      "locked/folder/file": "locked from above",
      "inbox/old": "old",
      private: "private",
      bytes: null,
      tmp: null,
      live: null,
    });
    await fs.chmod("/private", 0o600);
    await fs.utimes("/private", 1_000_000_000.25, 1_234_567_890.5);
    await fs.setxattr("/docs", "user.note", "on a directory");
    await fs.setxattr("/docs/small.txt", "user.binary", Uint8Array.of(0, 255, 128));
    await fs.setxattr("/docs/small.txt", "user.empty", "");
    const body = update(set("<x:colour>green</x:colour>"));
    await stage.request("PROPPATCH", `/dav/${stage.volume}/docs/small.txt`, { body });

    await fs.writeFile("/bytes/inline", filler("inline", 20 * KiB));
    await fs.writeFile("/bytes/two-chunks", filler("two chunks", 4 * MiB + 5000));
    await fs.writeFile("/bytes/patched", filler("patched", 200 * KiB));
    await patch(fs, "/bytes/patched", filler("patch", 3000), 130_000);
    await fs.writeFile("/bytes/holes", "start");
    await patch(fs, "/bytes/holes", filler("middle", 5000), 300 * KiB);
    await fs.truncate("/bytes/holes", 600 * KiB);
    const appendTwice = async (path) => {
      for (const part of ["one", "two"]) await fs.appendFile(path, filler(part, 150 * KiB));
    };
    await appendTwice("/bytes/compacted");
    await fs.setxattr("/tmp", EPHEMERAL, "7200");
    await plant(fs, "/tmp", { small: "brief" });
    await fs.writeFile("/tmp/scratch", filler("scratch", 10 * KiB));
    await stage.wait(10 * SECOND);

    await appendTwice("/bytes/backlog");
    await fs.writeFile("/tmp/promoted", filler("promoted", 10 * KiB));
    await fs.rename("/tmp/promoted", "/bytes/promoted");
    await fs.writeFile("/bytes/replaced", filler("garbage", 40 * KiB));
    await fs.writeFile("/bytes/replaced", "its chunk is garbage");
    await plantFolders(fs, "/orphans", 2);
    await fs.writeFile("/orphans/d0/chunk", filler("orphan", 40 * KiB));
    await fs.rm("/orphans", { recursive: true });

    const cursor = await watch(fs, "/inbox");
    await fs.writeFile("/inbox/new", "new");
    await fs.appendFile("/inbox/old", "er");
    await fs.unlink("/inbox/seen");

    const locks = {
      file: await lock(stage, "/locked/file", "exclusive", "0"),
      folder: await lock(stage, "/locked/folder/", "shared", "infinity"),
    };
    const newToken = (terms) => stage.createToken(stage.volume, terms);
    const tokens = {
      writer: await newToken({ prefix: "/bytes", label: "phone" }),
      reader: await newToken({ access: "read", expiresIn: 3600 }),
      revoked: await newToken({}),
    };
    await stage.request("DELETE", `/v1/volumes/${stage.volume}/tokens/${tokens.revoked.id}`);
    const route = `/v1/volumes/${stage.volume}/links`;
    const { url } = await stage.json("POST", route, { path: "/docs/small.txt" });

    const session = stage.session();
    const { router } = session;
    const uploads = {};
    for (const name of ["resumed", "aborted", "abandoned"]) {
      const { value } = await router.call("beginUpload", `/bytes/${name}`, { create: "missing" });
      uploads[name] = value;
      if (name === "resumed") continue;
      await putChunk(session, value, filler(name, 40 * KiB));
    }
    const writers = {};
    for (const state of ["open", "closed", "broken"]) {
      const writer = session.runtime.uniqueId();
      const live = { writer, opens: true };
      const args = { create: "only", mode: 0o644, position: "replace", live };
      await router.call("write", `/live/${state}`, args, { data: Buffer.from(state) });
      await router.call("tendLive", `/live/${state}`, { writer, state });
      writers[state] = writer;
    }

    const { fs: taped, steps } = stage.taped();
    await taped.appendFile("/docs/once", "once");
    const link = url.slice(stage.url.length);
    return { cursor, locks, tokens, link, uploads, writers, resend: steps.at(-1).request };
  },
};
