/** The folders that one actor has to itself, and a model of what is in them. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../../client-sdk/public.ts";
import { equalBytes } from "../../../protocol/model/bytes.ts";
import type { Random } from "../../support/random.ts";
import { sleep } from "../platform/world.ts";

export const TOP = "/x";
export const MOUNT = `${TOP}/m`;
export const READ_ONLY = `${TOP}/ro`;
export const FOLDER = "folder";

export type Tree = Map<string, Uint8Array | typeof FOLDER>;

export const isWithin = (path: string, top: string) => `${path}/`.startsWith(`${top}/`);
export const deviceOf = (path: string) => [MOUNT, READ_ONLY].find((top) => isWithin(path, top));

export class Room {
  readonly home: string;
  readonly plain: string;
  readonly ephemeral: string;
  readonly mounted: string;
  /** What is below those three, and in the read-only mount. */
  readonly tree: Tree;
  /** The `uid` of each path that has been given one. */
  readonly owners = new Map<string, number>();
  readonly #random: Random;

  constructor(name: string, readOnly: Tree, random: Random) {
    this.home = `${TOP}/${name}`;
    this.plain = `${this.home}/plain`;
    this.ephemeral = `${this.home}/ephemeral`;
    this.mounted = `${MOUNT}/${name}`;
    this.tree = new Map(readOnly);
    this.#random = random;
  }

  get tops(): string[] {
    return [this.plain, this.ephemeral, this.mounted];
  }

  /** A file or a folder that is there, if there is any. */
  taken(kind: "file" | typeof FOLDER): string | undefined {
    const paths = [...this.tree].filter(([, it]) => (it === FOLDER) === (kind === FOLDER));
    return this.#random.pick(paths)?.[0];
  }

  /** A name in a folder that is there. Whatever has it is of the kind asked for. */
  place(kind: "file" | typeof FOLDER): string {
    const { pick, chance } = this.#random;
    const top = pick([...this.tops, this.mounted]);
    if (kind === FOLDER) return `${top}/${pick(["d", "e"])}`;
    return `${(chance(0.5) && this.taken(FOLDER)) || top}/${pick(["f", "g"])}`;
  }

  remove(top: string): void {
    for (const path of this.tree.keys()) if (isWithin(path, top)) this.tree.delete(path);
    for (const path of this.owners.keys()) if (isWithin(path, top)) this.owners.delete(path);
  }

  copy(from: string, to: string): void {
    const copied = [...this.tree].filter(([path]) => isWithin(path, from));
    this.remove(to);
    for (const [path, it] of copied) this.tree.set(to + path.slice(from.length), it);
  }

  move(from: string, to: string): void {
    this.copy(from, to);
    for (const [path, uid] of [...this.owners]) {
      if (isWithin(path, from)) this.owners.set(to + path.slice(from.length), uid);
    }
    this.remove(from);
  }

  /** Compares the model with what a client sees below these folders. */
  async assertShows(fs: FileSystem, tops: string[], complaint: string): Promise<void> {
    for (const top of tops) assertSame(await readTree(fs, top), this.tree, top, complaint);
    for (const [path, uid] of this.owners) {
      if (!tops.some((top) => isWithin(path, top))) continue;
      const stats = await despiteSources(() => fs.stat(path));
      assert.equal(stats.uid, uid, `${complaint}: ${path} has another owner`);
    }
  }
}

export function assertSame(found: Tree, model: Tree, top: string, complaint: string): void {
  const below = (tree: Tree) => [...tree.keys()].filter((it) => it.startsWith(`${top}/`)).sort();
  assert.equal(below(found).join(" "), below(model).join(" "), complaint);
  for (const path of below(model)) {
    const [it, wanted] = [found.get(path), model.get(path)];
    assert(it === wanted || equalBytes(it, wanted), `${complaint}: ${path} has other bytes`);
  }
}

export function readTree(fs: FileSystem, top: string): Promise<Tree> {
  return despiteSources(async () => {
    const tree: Tree = new Map();
    for (const entry of await fs.readdir(top, { recursive: true, withFileTypes: true })) {
      const path = `${entry.parentPath}/${entry.name}`;
      tree.set(path, entry.isFile() ? await fs.readFile(path) : FOLDER);
    }
    return tree;
  });
}

/** A source that fails is EIO, so this reads until there is another outcome. */
async function despiteSources<T>(read: () => Promise<T>): Promise<T> {
  for (; ; await sleep(1000)) {
    try {
      return await read();
    } catch (error) {
      if (error.code !== "EIO") throw error;
    }
  }
}
