/**
 * The overlay is the part of a volume that a transaction has observed, with its own changes on top.
 * It does no I/O, and never guesses: where it lacks a fact, it throws `NotObserved`.
 */
import { pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { keyOf, parentDepth, parsePath } from "../../protocol/model/path.ts";
import type { Kind, Resolved } from "../../protocol/model/rules.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { conflict } from "../../protocol/wire/transactions.ts";
import { extentsOf } from "../data/layout.ts";
import { Node, originOf } from "./node.ts";
import type { Observation, ObserveOptions, ObserveRequest } from "./observe-request.ts";

/** Thrown by a handler that cannot go on without asking a shard. The handler then runs again. */
export class NotObserved {
  readonly request: ObserveRequest;

  constructor(names: readonly string[], options: ObserveOptions) {
    this.request = { names, ...options };
  }
}

/** Thrown to have the router follow a symlink. */
export class SymlinkMet {
  argument: "at" | "to" = "at";
  readonly depth: number;
  readonly target: string;

  constructor(depth: number, target: string) {
    this.depth = depth;
    this.target = target;
  }
}

/**
 * A resolved name and its directory. With the ending `self`, it stands for that directory itself.
 */
export interface ResolvedInOverlay extends Resolved<Node> {
  directory: Node;
  name: string;
  key: string;
}

export class Overlay {
  readonly root = new Node("directory", undefined, "");
  /** The nodes whose inode numbers have been given out, and so may be used by a handle. */
  readonly #inodes = new Map<number, Node>();

  /**
   * Resolves a path up to its last name, which may be free. `options` is used if a shard is asked.
   */
  resolve(at: string | number, options: ObserveOptions = {}): ResolvedInOverlay {
    if (typeof at === "number") return this.#byIno(at);
    const path = parsePath(at);
    const { names, keys, ending } = path;
    let directory = this.root;
    for (const [depth, key] of keys.entries()) {
      const entry = directory.child(key);
      if (entry === undefined) {
        throw new NotObserved([...originOf(directory), ...names.slice(depth)], options);
      }
      if (depth === parentDepth(path)) {
        return {
          keys,
          ending,
          directory,
          name: names[depth] ?? key,
          key,
          entry: entry ?? undefined,
        };
      }
      if (!entry) throw new FsError("ENOENT");
      if (entry.kind === "symlink") throw new SymlinkMet(depth, this.targetOf(entry));
      if (entry.kind === "file") throw new FsError("ENOTDIR");
      directory = entry;
    }
    return { keys, ending, directory, name: "", key: "", entry: undefined };
  }

  /** Gives the node at a path, or throws ENOENT. */
  inode(at: string | number, follow: boolean, options?: ObserveOptions): Node {
    const resolved = this.resolve(at, options);
    const { entry, ending, directory } = resolved;
    if (ending === "self") return directory;
    if (!entry) throw new FsError("ENOENT");
    if (typeof at === "string" && (follow || ending === "slash")) this.followIfSymlink(resolved);
    if (ending === "slash" && entry.kind !== "directory") throw new FsError("ENOTDIR");
    return entry;
  }

  followIfSymlink({ entry, keys }: ResolvedInOverlay): void {
    if (entry?.kind === "symlink") throw new SymlinkMet(keys.length - 1, this.targetOf(entry));
  }

  statOf(node: Node): Stat {
    const stat = known(node, node.stat);
    this.#inodes.set(stat.ino, node);
    return stat;
  }

  targetOf(node: Node): string {
    return known(node, node.target);
  }

  childrenOf(directory: Node): [string, Node][] {
    return known(directory, directory.isListed ? directory.children() : undefined, "names");
  }

  /**
   * Adds a shard's answer to the overlay. It throws ECONFLICT if that contradicts an earlier one.
   */
  record({ names, wants }: ObserveRequest, { value, data }: Observation): void {
    const { depth, found, slot, extents, entries, xattrs } = value;
    let directory = this.root;
    for (const name of names.slice(0, Math.max(0, depth - 1))) {
      const child = find(directory, name, "directory");
      invariant(child, "a name that a shard has walked through is a directory");
      directory = child;
    }
    const last = names[depth - 1];
    const node = last === undefined ? directory : find(directory, found?.name || last, found?.kind);
    (node && found?.name === "" ? node : directory).knownSlot = slot;
    if (!node || !found) return;

    if (found.name) respell(node, found.name);
    node.stat ??= found.stat;
    node.target ??= found.target;
    if (wants === "bytes" && found.stat?.kind === "file") node.extents = extentsOf(extents, data);
    if (entries && !node.isListed) {
      for (const { name, kind } of entries) respell(find(node, name, kind), name);
      node.isListed = true;
    }
    if (!xattrs) return;
    node.xattrs = new Map();
    let offset = 0;
    for (const [name, length] of xattrs) {
      node.xattrs.set(name, data.subarray(offset, offset + length));
      offset += length;
    }
  }

  #byIno(ino: number): ResolvedInOverlay {
    const node = this.#inodes.get(ino);
    if (!node?.isAttached) throw new FsError("ESTALE");
    return resolvedOf(node);
  }
}

export function resolvedOf(node: Node): ResolvedInOverlay {
  const { parent, name, kind } = node;
  const resolved = { keys: [], name, key: keyOf(name) };
  return parent && kind !== "directory"
    ? { ...resolved, ending: "name", directory: parent, entry: node }
    : { ...resolved, ending: "self", directory: node, entry: undefined };
}

/** Gives a fact about a node, or throws `NotObserved` if it has not been fetched yet. */
export function known<Fact>(
  node: Node,
  fact: Fact | undefined,
  wants?: ObserveOptions["wants"],
): Fact {
  if (fact !== undefined) return fact;
  throw new NotObserved(originOf(node), { wants, isSelf: node.kind === "directory" });
}

/** Gives the child that the server has, and adds it if it is new. No `kind` means a free name. */
function find(directory: Node, name: string, kind: Kind | undefined): Node | null {
  const key = keyOf(name);
  let child = directory.foundChild(key);
  if (child === undefined) {
    child = kind ? new Node(kind, directory, name) : null;
    directory.found ??= new Map();
    directory.found.set(key, child);
  }
  if (child?.kind !== kind) throw conflict(pathOf([...originOf(directory), name]));
  return child;
}

/** Takes the server's Unicode spelling of a name. Until then, a node has the caller's spelling. */
function respell(node: Node | null, name: string): void {
  if (node && !node.parent?.changed?.has(keyOf(node.name))) node.name = name;
}
