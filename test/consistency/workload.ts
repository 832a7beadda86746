/** Random calls on so few names that they keep colliding. */
import type { FileSystem } from "../../client-sdk/public.ts";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { KiB, LIMITS } from "../../protocol/model/limits.ts";
import type { Random } from "../support/random.ts";
import type { History, Wish } from "./history.ts";
import { type Node, TREE } from "./tree.ts";

const WEIGHTS = {
  ...{ mkdir: 5, mkdirs: 2, rmdir: 3, remove: 1, rename: 8, unlink: 2, symlink: 1, setxattr: 1 },
  ...{ create: 2, replace: 4, append: 4, patch: 3, truncate: 2, open: 2, etag: 1 },
  ...{ read: 5, stat: 4, list: 7, readlink: 1, getxattr: 1 },
};
const NAMES = { directory: ["a", "b", "c", "é"], file: ["f", "g", "a"], symlink: ["link"] };
const MAX_DEPTH = 4;

export const isWorkloadName = (name: string) => Object.values(NAMES).flat().includes(name);

/** One run's taste. Leaving some calls out, and favouring others, reaches corners that a mix misses. */
export function drawMix(random: Random) {
  const deck = Object.entries(WEIGHTS).flatMap(([op, weight]) =>
    Array<Wish["op"]>(weight * random.pick([0, 1, 1, 1, 3])).fill(op as Wish["op"]),
  );
  return {
    deck: ["list", "mkdir", ...deck] as Wish["op"][],
    rereadShare: random.pick([0, 0.3, 0.7]),
    largeShare: random.pick([0, 0.15, 0.6]),
    hugeShare: random.chance(0.02) ? 0.1 : 0,
    transactionShare: 0,
  };
}

export type Mix = ReturnType<typeof drawMix>;

/** Makes one call after another. Several callers may share a client. */
export class Caller {
  readonly #history: History;
  readonly #fs: FileSystem;
  readonly #random: Random;
  readonly #mix: Mix;
  #handle: number | undefined;
  #etag: { path: string; ifMatch: number } | undefined;

  constructor(history: History, fs: FileSystem, random: Random, mix: Mix) {
    this.#history = history;
    this.#fs = fs;
    this.#random = random;
    this.#mix = mix;
  }

  async next(): Promise<string> {
    const { transactionShare } = this.#mix;
    const isTransaction = transactionShare > 0 && this.#random.chance(transactionShare);
    const wish = isTransaction ? this.#drawTransaction() : this.#draw();
    const { id, output } = await this.#history.perform(this.#fs, wish);
    if (output === "ok" && wish.op === "open") this.#handle = id;
    if (output === "ok" && wish.op === "etag") this.#etag = { path: wish.path, ifMatch: id };
    if (output === "ESTALE") this.#handle = undefined;
    if (output === "ECONFLICT" && wish.options.attempts > 1)
      throw new Error("a transaction starved");
    return output;
  }

  /** Each step is drawn for the tree that those before it would leave. */
  #drawTransaction(): Wish {
    const { chance, pick, below } = this.#random;
    const [history, handle] = [this.#history, this.#handle];
    const { guess } = history;
    const onlyReads = chance(0.35);
    const steps: Wish[] = [];
    this.#handle = undefined;
    for (let wanted = 1 + below(7); steps.length < wanted; ) {
      const step = onlyReads || chance(0.25) ? this.#drawRead() : this.#draw();
      if (["setxattr", "etag", "mkdirs"].includes(step.op)) continue;
      const patch = () => ({ op: "patch", offset: below(40 * KiB), length: this.#length() });
      steps.push(step.op === "open" ? { ...step, ...patch() } : step);
      [history.guess] = TREE.step(history.guess, { id: 0, ...steps.at(-1) });
    }
    [history.guess, this.#handle] = [guess, handle];
    const options = {
      isolation: pick(["strict", "serializable"]),
      locks: chance(0.85),
      attempts: chance(0.1) ? 1 : 1000,
    };
    return { op: "transaction", steps, throws: chance(0.1), options };
  }

  #drawRead(): Wish {
    const op = this.#random.pick<Wish["op"]>(["read", "read", "stat", "list"]);
    return { op, path: op === "list" ? this.#directory() : this.#path("file", 0.7) };
  }

  #draw(): Wish {
    const { chance, pick, below } = this.#random;
    if (chance(this.#mix.rereadShare)) {
      // What has just changed is what a stale cache would get wrong.
      const inputs = this.#history.calls.slice(-12).flatMap(({ input }) => input.steps ?? input);
      const recent = inputs.map(({ to, path }) => to ?? path);
      const path = pick(recent) ?? "";
      const parent = path.slice(0, Math.max(0, path.lastIndexOf("/")));
      if (chance(0.4)) return { op: "list", path: parent };
      return { op: path.endsWith("link") || chance(0.5) ? "stat" : "read", path };
    }
    const needsGrowth = this.#history.guess.nodes.size < 5 && chance(0.6);
    const op = pick<Wish["op"]>(needsGrowth ? ["mkdir", "mkdir", "create"] : this.#mix.deck);
    const file = () => this.#path("file", 0.85);
    const fileOrHandle = () =>
      this.#handle && chance(0.5) ? { handle: this.#handle } : { path: file() };
    const either = () => this.#path(pick(["file", "directory"]), 0.85);
    switch (op) {
      case "mkdir":
        return { op, path: this.#path("directory", 0.1) };
      case "mkdirs": {
        const names = Array.from({ length: 1 + below(3) }, () => `/${pick(NAMES.directory)}`);
        return { op, path: this.#directory(2) + names.join("") };
      }
      case "rmdir":
      case "remove":
        return { op, path: this.#path("directory", 0.9) };
      case "list":
        return { op, path: this.#directory() };
      case "rename": {
        const kind = pick<Node["kind"]>(["file", "file", "directory", "directory", "symlink"]);
        return { op, path: this.#path(kind, 0.9), to: this.#path(kind, 0.3) };
      }
      case "symlink":
      case "readlink":
        return { op, path: this.#path("symlink", op === "symlink" ? 0 : 0.8) };
      case "create":
        return { op, path: this.#path("file", 0.1), length: this.#length() };
      case "replace":
      case "append": {
        const target = this.#etag && chance(0.3) ? this.#etag : { path: this.#path("file", 0.7) };
        return { op, ...target, length: this.#length() };
      }
      case "patch":
        if (!this.#handle) return { op: "open", path: file() };
        return { op, handle: this.#handle, offset: below(40 * KiB), length: this.#length() };
      case "truncate":
        return { op, ...fileOrHandle(), length: pick([0, below(100), below(40 * KiB)]) };
      case "read":
        return { op, ...fileOrHandle() };
      case "stat":
        return chance(0.5) ? { op, ...fileOrHandle() } : { op, path: either() };
      case "open":
      case "etag":
      case "unlink":
        return { op, path: file() };
      default:
        return { op, path: either() };
    }
  }

  /** Sizes on both sides of each border between ways of storing bytes. */
  #length(): number {
    const { chance, pick, below } = this.#random;
    const { inlineFileBytes: file, inlinePatchBytes: patch } = LIMITS;
    if (chance(this.#mix.hugeShare)) return CHUNK_BYTES + 1 + below(KiB);
    return (
      1 + below(50) + (chance(this.#mix.largeShare) ? pick([file, file, patch / 2, patch]) : 0)
    );
  }

  /** Symlinks have a name to themselves, so no path leads through one. */
  #path(kind: Node["kind"], takenShare: number): string {
    const { chance, pick } = this.#random;
    const taken = this.#paths(kind).filter((path) => path !== "");
    if (taken.length > 0 && chance(takenShare)) return pick(taken);
    return `${this.#directory(MAX_DEPTH)}/${pick(NAMES[kind])}`;
  }

  #directory(maxDepth = Infinity): string {
    return this.#random.pick(
      this.#paths("directory").filter((p) => p.split("/").length <= maxDepth),
    );
  }

  #paths(kind: Node["kind"]): string[] {
    return [...this.#history.guess.nodes].flatMap(([path, node]) =>
      node.kind === kind ? path : [],
    );
  }
}
