import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import type { FileHandle } from "../../client-sdk/public.ts";
import { type Call, check } from "./checker.ts";
import { describeRuns, runsOf } from "./runs.ts";
import { byteOf, type Operation, TREE } from "./tree.ts";

export type Wish = Omit<Operation, "id" | "steps"> & { steps?: Wish[] };

const READS = ["read", "stat", "list", "readlink", "getxattr", "open", "etag"];
/** These can undo an earlier step, and so leave a transaction with nothing to commit. */
const UNDOING = ["rename", "unlink", "remove", "rmdir"];
const THROWN = new Error("the function gives up");

/** Makes calls on a filesystem, and keeps what they returned for the checker. */
export class History {
  readonly calls: Call<Operation>[] = [];
  /** The tree, if calls took effect as they ended. It steers a workload, and proves nothing. */
  guess = TREE.initial;
  readonly #handles = new Map<number, FileHandle>();
  readonly #etags = new Map<number, string>();
  /** When each client last finished a change. */
  readonly #changedAt = new Map<FileSystem, number>();
  readonly #root: string;
  readonly #isOwn: (name: string) => boolean;
  #clock = 0;

  /** `root` is an empty directory. Nothing else changes it, but for names that are not `isOwn`. */
  constructor(root = "", isOwn = (_name: string) => true) {
    this.#isOwn = isOwn;
    this.#root = root;
  }

  async perform(fs: FileSystem, wish: Wish): Promise<{ id: number; output: string }> {
    const id = this.calls.length + 1;
    const steps = wish.steps?.map((step, index) => ({ id: 100_000 + 16 * id + index, ...step }));
    const input = { id, ...wish, ...(steps && { steps }) };
    const call: Call<Operation> = { input, began: ++this.#clock, ended: Infinity };
    const changedAt = this.#changedAt.get(fs) ?? 0;
    this.calls.push(call);
    const output = await this.#outputOf(fs, input);
    if (output !== "ETIMEDOUT") Object.assign(call, { ended: ++this.#clock, output });
    // One that has lost for good has done nothing, and has told nothing.
    if (output === "ECONFLICT") Object.assign(call, { input: { ...input, steps: [] }, output: "" });
    if (mayBeInThePast(call)) call.began = changedAt + id / 2 ** 20;
    if (output === "ok" && !READS.includes(wish.op)) this.#changedAt.set(fs, call.ended);
    if (/\bok\b/.test(output)) [this.guess] = TREE.step(this.guess, input);
    return { id, output };
  }

  /** Reads all that is there, so that the checker sees what the last writes left. */
  async readEverything(fs: FileSystem, path = ""): Promise<string[]> {
    const read = async (op: Wish["op"], at: string) =>
      (await this.perform(fs, { op, path: at })).output;
    const listing = await read("list", path);
    const found = [listing, await read("getxattr", path)];
    for (const [, name, kind] of listing.matchAll(/([^[,]+):(\w+)/g)) {
      const at = `${path}/${name}`;
      if (kind === "directory") found.push(...(await this.readEverything(fs, at)));
      else if (kind === "symlink") found.push(await read("readlink", at));
      else found.push(await read("read", at), await read("getxattr", at));
    }
    return found;
  }

  assertLinearizable(): void {
    const verdict = check(TREE, this.calls);
    if (verdict.kind === "linearizable") return;
    if (verdict.kind === "unknown") throw new Error("the checker could not decide");
    const stuck = verdict.stuck.map(
      ({ call, expected }) => `${JSON.stringify(call.input)} gave ${call.output}, not ${expected}`,
    );
    const tree = TREE.fingerprint(verdict.state);
    throw new Error(`not linearizable:\n${stuck.join("\n")}\nwith the tree as:\n${tree}`);
  }

  #outputOf(fs: FileSystem, call: Operation): Promise<string> {
    return this.#call(fs, call).then(
      (result) => (typeof result === "string" ? result : "ok"),
      (error) => (error.code === "EIO" || !error.code ? String(error) : error.code),
    );
  }

  /** Gives what the steps returned in the run that counted. */
  async #transact(fs: FileSystem, { steps, throws, options }: Operation): Promise<string> {
    let outputs: string[];
    const work = async (tx) => {
      outputs = [];
      for (const step of steps) {
        outputs.push(await this.#outputOf(tx, step));
        if (outputs.at(-1) === "ETIMEDOUT") throw Object.assign(new Error(), { code: "ETIMEDOUT" });
      }
      if (throws) throw THROWN;
    };
    await fs.transaction(work, options).catch((error) => error === THROWN || Promise.reject(error));
    return outputs.join("; ");
  }

  async #call(fs: FileSystem, call: Operation): Promise<unknown> {
    const { id, op, to, offset, length } = call;
    const path = this.#root + (call.path ?? "") || "/";
    const handle = this.#handles.get(call.handle);
    const ifMatch = this.#etags.get(call.ifMatch);
    const data = () => new Uint8Array(length).fill(byteOf(id));
    switch (op) {
      case "mkdir":
      case "rmdir":
      case "unlink":
        return fs[op](path);
      case "mkdirs": {
        // A recursive `mkdir` would go on in single steps after a refusal, and those are not atomic.
        const { router } = FileSystem.sessionOf(fs);
        return (await router.call("mkdirs", path, { mode: 0o755 })).value ?? "there already";
      }
      case "remove":
        return fs.rm(path, { recursive: true });
      case "rename":
        return fs.rename(path, this.#root + to);
      case "symlink":
        return fs.symlink(String(id), path);
      case "create":
        return fs.writeFile(path, data(), { flag: "wx" });
      case "replace":
        return fs.writeFile(path, data(), { ifMatch });
      case "append":
        return fs.appendFile(path, data(), { ifMatch });
      case "transaction":
        return this.#transact(fs, call);
      case "patch":
        return (handle ?? (await fs.open(path, "r+"))).write(data(), { position: offset });
      case "truncate":
        return handle ? handle.truncate(length) : fs.truncate(path, length);
      case "setxattr":
        return fs.setxattr(path, "user.id", String(id));
      case "open":
        return this.#handles.set(id, await fs.open(path, "r+"));
      case "etag":
        return this.#etags.set(id, (await fs.lstat(path)).etag);
      case "read":
        return describeRuns(runsOf(await (handle ? readAll(handle) : fs.readFile(path))));
      case "readlink":
        return `-> ${await fs.readlink(path)}`;
      case "getxattr":
        return `= ${await fs.getxattr(path, "user.id", "utf8")}`;
      case "stat": {
        const stats = await (handle ? handle.stat() : fs.lstat(path));
        return stats.isFile() ? `file of ${stats.size}` : kindOf(stats);
      }
      case "list": {
        const all = await fs.readdir(path, { withFileTypes: true });
        const entries = all.filter(({ name }) => this.#isOwn(name));
        return `[${entries.map((entry) => `${entry.name}:${kindOf(entry)}`).sort()}]`;
      }
    }
  }
}

/** A serializable transaction that changes nothing has only to follow its client's own changes. */
function mayBeInThePast({ input, output = "" }: Call<Operation>): boolean {
  if (input.options?.isolation !== "serializable") return false;
  return input.throws || !/\bok\b/.test(output) || input.steps.some((s) => UNDOING.includes(s.op));
}

function kindOf(entry: { isFile(): boolean; isDirectory(): boolean }): string {
  return entry.isFile() ? "file" : entry.isDirectory() ? "directory" : "symlink";
}

/** More than any workload writes to one file. */
const ROOM_BYTES = 2 ** 26;
const spareBuffers: Uint8Array[] = [];

/** In one call, since a `stat` and then a read would be two. */
async function readAll(handle: FileHandle): Promise<Uint8Array> {
  const buffer = spareBuffers.pop() ?? new Uint8Array(ROOM_BYTES);
  try {
    return buffer.slice(0, (await handle.read(buffer, { position: 0 })).bytesRead);
  } finally {
    spareBuffers.push(buffer);
  }
}
