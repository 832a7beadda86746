import { type Directory, type Entry, etagOf } from "../../../protocol/format/inode.ts";
import { fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { type Ending, type Path, parentDepth, parsePath } from "../../../protocol/model/path.ts";
import { requireWithin, type Scope } from "../../../protocol/model/scope.ts";
import type { Waypoint } from "../../../protocol/wire/replies.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import type { ResolvedForPlan } from "../../plans/namespace.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { Contender, Reach } from "../locks/path-locks.ts";
import { ARRIVING } from "../rows/entries.ts";
import { linkOf } from "../rows/skeleton.ts";
import type { Store } from "../wiring.ts";
import { statOf } from "./stat.ts";

/** A name in a directory of this shard. With the ending `self`, it is that directory itself. */
export interface ResolvedHere {
  keys: readonly string[];
  ending: Ending;
  directory: Directory;
  name: string;
  key: string;
  entry: Entry | undefined;
}

/**
 * Finds what one call's paths and inode numbers refer to. It returns only what this shard can vouch
 * for: the whole path exists, is in scope and is not locked. Otherwise it throws the error, the
 * redirect or the wait that the call ends in.
 */
export class Resolver {
  /** The last directory that answered, so that a router can correct its guess. */
  home: Waypoint | undefined;
  readonly #store: Store;
  readonly #scope: Scope;
  readonly #who: Contender;

  constructor(store: Store, scope: Scope, who: Contender) {
    this.#store = store;
    this.#scope = scope;
    this.#who = who;
  }

  /** The name itself, which may be absent. For calls that make, move or remove names. */
  place(at: string | number): ResolvedHere {
    if (typeof at === "number") return this.#byIno(at);
    const path = this.#admit(at);
    const depth = parentDepth(path);
    return this.#placeIn(this.#descend(path, depth), path, depth);
  }

  /** The inode that has the name. It exists, and a directory comes back as `self`. */
  inode(at: string | number, follow: boolean): ResolvedHere {
    const place = typeof at === "number" ? this.#byIno(at) : this.#placeOrDirectory(at);
    const { entry, keys, ending } = place;
    if (ending === "self") {
      // A directory's times and names change with its children.
      this.await([keys], "listing");
      return place;
    }
    if (!entry) throw new FsError("ENOENT");
    if (typeof at === "string" && (follow || ending === "slash")) followIfSymlink(place);
    if (ending === "slash") throw new FsError("ENOTDIR");
    return place;
  }

  /** As far as a path leads without following a symlink. Its `keys` end there. */
  furthest(at: string): ResolvedHere & { isCutShort: boolean } {
    const path = this.#admit(at);
    const reached = this.#descend(path, parentDepth(path));
    const { depth } = reached;
    const place = this.#placeIn(reached, path, depth);
    if (depth === parentDepth(path)) return { ...place, isCutShort: false };
    if (place.entry?.kind === "directory") throw elsewhere(place.entry.slot, depth + 1);
    return { ...place, keys: path.keys.slice(0, depth + 1), ending: "name", isCutShort: true };
  }

  site(path: string): ResolvedForPlan {
    const { keys, ending, directory, name, key, entry } = this.place(path);
    return {
      keys,
      ending,
      chain: this.#store.skeleton.chainTo(directory) ?? [],
      parent: linkOf(directory),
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
      isReserved: this.#store.reservations.on(keys).length > 0,
    };
  }

  await(paths: readonly (readonly string[])[], reach: Reach): void {
    this.#store.locks.check(this.#who, paths, reach);
  }

  #placeOrDirectory(at: string): ResolvedHere {
    const path = this.#admit(at);
    const depth = parentDepth(path);
    const reached = this.#descend(path, path.keys.length, depth);
    const place = this.#placeIn(reached, path, Math.max(reached.depth, depth));
    if (place.entry?.kind !== "directory") return place;

    const { slot, ino } = place.entry;
    if (!this.#store.owns(slot)) throw elsewhere(slot, depth + 1);
    const directory = this.#store.skeleton.require(ino);
    return this.#placeIn({ directory, depth: depth + 1 }, path, depth + 1);
  }

  #admit(text: string): Path {
    const path = parsePath(text);
    if (path.keys.includes("..")) throw new FsError("EINVAL", "the router must resolve '..'");
    this.#guard(path.keys);
    return path;
  }

  #guard(keys: readonly string[]): void {
    requireWithin(this.#scope, keys);
    this.await([keys], "path");
    this.#store.mountPoints.redirect(keys);
  }

  /** Follows the skeleton for up to `most` names. Past `enough`, it stops at a directory of its own. */
  #descend({ keys }: Path, most: number, enough = most) {
    const { skeleton, split } = this.#store;
    let directory = skeleton.root;
    let depth = 0;
    const reached = { directory, depth };
    for (const key of keys) {
      if (depth === most || (depth === enough && this.#store.owns(directory.slot))) break;
      const child = skeleton.child(directory.ino, key);
      if (!child) break;
      directory = child;
      depth++;
      // Just after a split, a row that is not on the way to one of its own may be out of date.
      if (split.isCleaningUp && !this.#store.owns(child.slot)) continue;
      reached.directory = directory;
      reached.depth = depth;
    }
    return reached;
  }

  /** Only a directory's owner can say what is, or is not, in it. */
  #placeIn(
    reached: { directory: Directory; depth: number },
    path: Path,
    wanted: number,
  ): ResolvedHere {
    const { directory, depth } = reached;
    if (!this.#store.owns(directory.slot)) throw elsewhere(directory.slot, depth);
    this.home = { depth, slot: directory.slot };

    const { keys, ending } = path;
    const key = keys[depth];
    if (key === undefined) return self(directory, keys);
    const entry = this.#store.entries.get(directory.ino, key);
    if (depth === wanted) {
      return { keys, ending, directory, name: path.names[depth] ?? key, key, entry };
    }
    if (!entry) throw new FsError("ENOENT");
    if (entry.kind === "directory") throw elsewhere(entry.slot, depth + 1);
    throw entry.kind === "symlink" ? symlink(entry, depth) : new FsError("ENOTDIR");
  }

  #byIno(ino: number): ResolvedHere {
    const { skeleton, entries, forwards, locks } = this.#store;
    const own = skeleton.get(ino);
    if (own && this.#store.owns(own.slot)) return self(own, this.#pathOf(own));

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
    const chain = this.#store.skeleton.chainTo(directory);
    if (!chain) throw new FsError("ESTALE");
    const keys = [...chain.map(({ key }) => key), ...below];
    this.#guard(keys);
    return keys;
  }
}

export function followIfSymlink({ entry, keys }: ResolvedHere): void {
  if (entry?.kind === "symlink") throw symlink(entry, keys.length - 1);
}

export function statAt({ directory, entry }: ResolvedHere): Stat {
  return entry
    ? statOf(entry, entry.kind, entry.size, directory.slot)
    : statOf(directory, "directory", 0, directory.slot);
}

function self(directory: Directory, keys: readonly string[]): ResolvedHere {
  return { keys, ending: "self", directory, name: "", key: "", entry: undefined };
}

function elsewhere(slot: number, depth: number): EarlyReply {
  return new EarlyReply({ kind: "elsewhere", slot, depth });
}

function symlink(entry: Entry, depth: number): EarlyReply {
  return new EarlyReply({ kind: "symlink", argument: "at", depth, target: fromUtf8(entry.data) });
}
