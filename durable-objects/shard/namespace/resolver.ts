import { type Directory, type Entry, etagOf } from "../../../protocol/format/inode.ts";
import { fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Keys } from "../../../protocol/model/keys.ts";
import { type Path, parentDepth, parsePath } from "../../../protocol/model/path.ts";
import type { Resolved } from "../../../protocol/model/rules.ts";
import { requireWithin, type Scope } from "../../../protocol/model/scope.ts";
import type { ResolvedPrefix } from "../../../protocol/wire/replies.ts";
import type { ResolvedForPlan } from "../../plans/changes.ts";
import type { PathToClaim } from "../../plans/planner.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { Contender, PathLocks, Reach } from "../locks/path-locks.ts";
import { ARRIVING, type EntryReader, type NewName } from "../rows/entries.ts";
import type { Forwards } from "../rows/forwards.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import { ancestorOf, type SkeletonReader } from "../rows/skeleton.ts";
import type { SplitPhase } from "../rows/split-phase.ts";

/**
 * A resolved path, with this shard's rows for it. `directory` is the one that has the last name.
 * With the ending `self` there is no such name, and the path means `directory` itself.
 */
export interface ResolvedHere extends Resolved<Entry> {
  directory: Directory;
  name: string;
  key: string;
}

export interface ResolverDeps {
  slots: OwnedSlots;
  skeleton: SkeletonReader;
  entries: EntryReader;
  forwards: Pick<Forwards, "slotOf">;
  locks: Pick<PathLocks, "check" | "turnAway">;
  split: Pick<SplitPhase, "isCleaningUp">;
  /** Throws the redirect to a mount, if the path is in one. */
  redirectToMount(keys: Keys): void;
  hasDavLock(keys: Keys): boolean;
}

export type NewResolver = (scope: Scope, who: Contender) => Resolver;

/** A directory that a path has led to, and how many of the path's names that took. */
interface Reached {
  directory: Directory;
  depth: number;
}

/**
 * Finds what one call's paths and inode numbers refer to. It returns only what this shard can vouch
 * for: the whole path exists, is in the caller's scope and is not locked. Otherwise it throws the
 * error, the redirect or the `Blocked` that the call ends in.
 */
export class Resolver {
  /**
   * The last directory that answered. The reply names it, so that a router can correct its guess.
   */
  home: ResolvedPrefix | undefined;
  readonly #deps: ResolverDeps;
  readonly #scope: Scope;
  readonly #who: Contender;

  constructor(deps: ResolverDeps, scope: Scope, who: Contender) {
    this.#deps = deps;
    this.#scope = scope;
    this.#who = who;
  }

  /** Resolves up to the last name, which may be free. It is for calls that make or remove names. */
  name(at: string | number): ResolvedHere {
    if (typeof at === "number") return this.#byIno(at);
    const path = this.#parse(at);
    const depth = parentDepth(path);
    return this.#lookIn(this.#descend(path, depth), path, depth);
  }

  /**
   * Resolves to the inode that has the name. It has to exist, and a directory comes back as `self`.
   */
  inode(at: string | number, follow: boolean): ResolvedHere {
    const resolved = typeof at === "number" ? this.#byIno(at) : this.#nameOrDirectory(at);
    const { entry, keys, ending } = resolved;
    if (ending === "self") {
      // A directory's times and names change with its children.
      this.waitFor([keys], "listing");
      return resolved;
    }
    if (!entry) throw new FsError("ENOENT");
    if (typeof at === "string" && (follow || ending === "slash")) followIfSymlink(resolved);
    if (ending === "slash") throw new FsError("ENOTDIR");
    return resolved;
  }

  /** Resolves as far as a path leads, and stops at a name that is free, a file or a symlink. */
  furthest(at: string): ResolvedHere & { isCutShort: boolean } {
    const path = this.#parse(at);
    const reached = this.#descend(path, parentDepth(path));
    const { depth } = reached;
    const resolved = this.#lookIn(reached, path, depth);
    if (depth === parentDepth(path)) return { ...resolved, isCutShort: false };
    if (resolved.entry?.kind === "directory") throw elsewhere(resolved.entry.slot, depth + 1);
    return { ...resolved, keys: path.keys.slice(0, depth + 1), ending: "name", isCutShort: true };
  }

  /** As `name` or `furthest`, in the form that a planner takes. */
  forPlan({ at, isFurthest }: PathToClaim): ResolvedForPlan {
    const resolved = isFurthest ? this.furthest(at) : this.name(at);
    const { keys, ending, directory, name, key, entry } = resolved;
    // A path that breaks off early may do so above the caller's scope.
    if (isFurthest) requireWithin(this.#scope, keys);
    return {
      keys,
      ending,
      chain: this.#deps.skeleton.requireChainTo(directory),
      parent: ancestorOf(directory),
      name,
      key,
      entry: entry && {
        ino: entry.ino,
        kind: entry.kind,
        slot: entry.slot,
        ttl: entry.ttl ?? undefined,
        name: entry.name,
        etag: etagOf(entry),
      },
      isReserved: this.#deps.hasDavLock(keys),
    };
  }

  /** Throws `Blocked` if a path lock is in the way. The call then runs again when that has gone. */
  waitFor(paths: readonly Keys[], reach: Reach): void {
    this.#deps.locks.check(this.#who, paths, reach);
  }

  #nameOrDirectory(at: string): ResolvedHere {
    const path = this.#parse(at);
    const depth = parentDepth(path);
    const reached = this.#descend(path, path.keys.length, depth);
    const resolved = this.#lookIn(reached, path, Math.max(reached.depth, depth));
    if (resolved.entry?.kind !== "directory") return resolved;

    const { slot, ino } = resolved.entry;
    if (!this.#deps.slots.owns(slot)) throw elsewhere(slot, depth + 1);
    const directory = this.#deps.skeleton.require(ino);
    return this.#lookIn({ directory, depth: depth + 1 }, path, depth + 1);
  }

  #parse(text: string): Path {
    const path = parsePath(text);
    if (path.keys.includes("..")) throw new FsError("EINVAL", "the router must resolve '..'");
    this.#admit(path.keys);
    return path;
  }

  /** Every path passes here before anything is said about it. */
  #admit(keys: Keys): void {
    requireWithin(this.#scope, keys);
    this.waitFor([keys], "path");
    this.#deps.redirectToMount(keys);
  }

  /**
   * Follows the skeleton for up to `most` names. After `enough`, it stops if it owns the directory.
   */
  #descend({ keys }: Path, most: number, enough = most): Reached {
    const { skeleton, split, slots } = this.#deps;
    let directory = skeleton.root;
    let depth = 0;
    const reached = { directory, depth };
    for (const key of keys) {
      if (depth === most || (depth === enough && slots.owns(directory.slot))) break;
      const child = skeleton.child(directory.ino, key);
      if (!child) break;
      directory = child;
      depth++;
      // Just after a split, a row is up to date only if it leads to a directory of this shard.
      if (split.isCleaningUp && !slots.owns(child.slot)) continue;
      reached.directory = directory;
      reached.depth = depth;
    }
    return reached;
  }

  /**
   * Looks the path's next name up in the directory that was reached, which should be `wanted` names
   * deep. Only a directory's owner may say what is, or is not, in it.
   */
  #lookIn({ directory, depth }: Reached, path: Path, wanted: number): ResolvedHere {
    if (!this.#deps.slots.owns(directory.slot)) throw elsewhere(directory.slot, depth);
    this.home = { depth, slot: directory.slot };

    const { keys, ending } = path;
    const key = keys[depth];
    if (key === undefined) return self(directory, keys);
    const entry = this.#deps.entries.get(directory.ino, key);
    if (depth === wanted) {
      return { keys, ending, directory, name: path.names[depth] ?? key, key, entry };
    }
    if (!entry) throw new FsError("ENOENT");
    if (entry.kind === "directory") throw elsewhere(entry.slot, depth + 1);
    throw entry.kind === "symlink" ? symlink(entry, depth) : new FsError("ENOTDIR");
  }

  #byIno(ino: number): ResolvedHere {
    const { skeleton, entries, forwards, locks, slots } = this.#deps;
    const own = skeleton.get(ino);
    if (own && slots.owns(own.slot)) return self(own, this.#pathOf(own));

    const entry = entries.byIno(ino);
    if (!entry || entry.kind === "directory") {
      const slot = forwards.slotOf(ino);
      throw slot === undefined ? new FsError("ESTALE") : elsewhere(slot, 0);
    }
    if (entry.parent === ARRIVING)
      throw new EarlyReply(locks.turnAway("the file is being renamed"));
    const directory = skeleton.require(entry.parent);
    const { name, key } = entry;
    return { keys: this.#pathOf(directory, key), ending: "name", directory, name, key, entry };
  }

  #pathOf(directory: Directory, ...below: string[]): string[] {
    const chain = this.#deps.skeleton.chainTo(directory);
    if (!chain) throw new FsError("ESTALE");
    const keys = [...chain.map(({ key }) => key), ...below];
    this.#admit(keys);
    return keys;
  }
}

/** A symlink's target may be on any shard, so the router follows it and asks again. */
export function followIfSymlink({ entry, keys }: ResolvedHere): void {
  if (entry?.kind === "symlink") throw symlink(entry, keys.length - 1);
}

/** Where an entry with a resolved path's last name goes. */
export function newNameAt({ directory, name, key }: ResolvedHere): NewName {
  return { parent: directory.ino, name, key };
}

function self(directory: Directory, keys: Keys): ResolvedHere {
  return { keys, ending: "self", directory, name: "", key: "", entry: undefined };
}

function elsewhere(slot: number, depth: number): EarlyReply {
  return new EarlyReply({ kind: "elsewhere", slot, depth });
}

function symlink(entry: Entry, depth: number): EarlyReply {
  return new EarlyReply({ kind: "symlink", argument: "at", depth, target: fromUtf8(entry.data) });
}
