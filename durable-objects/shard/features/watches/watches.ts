import { pathOf } from "../../../../protocol/model/absolute-paths.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS, MINUTE } from "../../../../protocol/model/limits.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import type { Touch } from "../../../../protocol/model/path-map.ts";
import { noticeFrame } from "../../../../protocol/wire/leases.ts";
import type { Result } from "../../../../protocol/wire/operations.ts";
import type { Mounting } from "../../../../protocol/wire/results.ts";
import { nextExpiry } from "../../../platform/expiring-rows.ts";
import type { ClientSocket } from "../../../rpc/frames.ts";
import type { Store } from "../../wiring.ts";
import { LogTrimmer } from "./log-trimmer.ts";

type Keys = readonly string[];
type Event = Result<"changes">["events"][number];

interface Row {
  id: string;
  path: string;
  /** Null for a recursive watch, which every shard has. */
  slot: number | null;
  /** No event after this one is missing. */
  since: number;
  /** The last event's number at the last split. Before any, as in a mount, its own beginning's. */
  head: number;
  keepMs: number;
  /** Null while a socket listens. */
  expires: number | null;
}

export interface Watch extends Row {
  keys: Keys;
  /** Its sockets, and whether each is waiting for the bell. */
  sockets: Map<ClientSocket, boolean>;
  rings: number;
}

/** An event's `touch` column. That of a mount or an unmount also has the mount's slot. */
type Logged = Touch | `${"mount" | "unmount"} ${number}`;

const BELL = noticeFrame({ kind: "bell" });
const TRIM_EVERY = 1000;
/** Each may have a page of events to delete. */
const DROPS_PER_TURN = 4;

/**
 * The paths that somebody watches, and a log of the changes to each. Watchers pull from the log,
 * so a slow one holds nothing in memory. One that has caught up waits for a bell on its socket.
 */
export class Watches {
  readonly #store: Store;
  readonly #trimmer: LogTrimmer;
  #all = new Map<string, Watch>();
  #lastSeq = 0;
  #logged = 0;

  constructor(store: Store) {
    this.#store = store;
    this.#trimmer = new LogTrimmer(store.db, (id, since) => {
      store.db.run("UPDATE watches SET since = ? WHERE id = ?", since, id);
      Object.assign(this.#all.get(id) ?? {}, { since });
    });
    this.reload();
  }

  /** Sockets outlive an instance. Each remembers its watch, and is taken to be waiting. */
  reload(): void {
    const { db, sockets } = this.#store;
    const old = this.#all;
    this.#trimmer.forgetCount();
    const rows = db.all<Row>(
      "SELECT id, path, slot, since, head, keep_ms AS keepMs, expires FROM watches",
    );
    this.#all = new Map(rows.map((row) => [row.id, watchOf(row)]));
    for (const watch of old.values()) this.#ring(watch);
    if (rows.length === 0) return;
    const last = "SELECT max(max(since), max(head), coalesce((SELECT max(seq) FROM events), 0))";
    this.#lastSeq = Math.max(this.#lastSeq, db.value<number>(`${last} FROM watches`) ?? 0);
    for (const socket of sockets()) this.#all.get(socket.note ?? "")?.sockets.set(socket, true);
    for (const watch of this.#all.values()) if (watch.expires === null) this.#keep(watch);
  }

  /** `slot` is that of the directory which the change is in. */
  log(keys: Keys, touch: Touch, slot: number): void {
    if (this.#all.size === 0) return;
    const ownSlot = this.#store.owns(slot) ? slot : undefined;
    for (const watch of this.#concerned(keys, touch)) this.#append(watch, keys, touch, ownSlot);
  }

  /** A recursive watcher goes by this to begin, or to finish, reading the mount's own log. */
  logMounting(keys: Keys, { slot, isAttached }: Mounting, ownSlot: number | undefined): void {
    const logged: Logged = `${isAttached ? "mount" : "unmount"} ${slot}`;
    for (const watch of this.#concerned(keys, "name")) {
      this.#append(watch, keys, watch.slot === null ? logged : "name", ownSlot);
    }
  }

  /** Ends a mount's logs. A recursive watcher gets the event itself from a shard. */
  logClosing(keys: Keys): void {
    for (const watch of this.#all.values()) {
      this.#append(watch, keys, "name", undefined);
      this.#ring(watch);
    }
  }

  /**
   * A mount has come upon a name that it knew nothing of. That is news to a watch that has been
   * waiting for the name, and to one that is older than the object.
   */
  logSighting(keys: Keys, slot: number, uploaded = -Infinity): void {
    for (const watch of this.#concerned(keys, "name")) {
      const isNews = startsWith(watch.keys, keys) || uploaded * 1000 > (watch.head || watch.since);
      if (isNews) this.#append(watch, keys, "name", slot);
    }
  }

  /** Those that a mount at this path logs for from its start. Any other looks again on hearing of it. */
  over(keys: Keys): Result<"watchesOver"> {
    const path = keys.join("/");
    return this.#concerned(keys, "name")
      .filter((watch) => watch.keepMs > 0 && (watch.slot === null || watch.path === path))
      .map((watch) => ({ path: pathOf(watch.keys), recursive: watch.slot === null }));
  }

  /** Nothing has happened in the mount yet, so the watch's log is whole from the start. */
  inherit(watch: Watch): void {
    // A copy of the call may come late, when the log has been trimmed.
    if (watch.since !== watch.head) return;
    watch.since = 0;
    this.#store.db.run("UPDATE watches SET since = 0 WHERE id = ?", watch.id);
  }

  /** Finds or starts the watch on a path. It outlasts its last watcher by `keepMs`. */
  open(keys: Keys, slot: number | null, keepMs: number, socket: ClientSocket | undefined): Watch {
    const path = keys.join("/");
    const found = [...this.#all.values()].find((it) => it.slot === slot && it.path === path);
    const watch = found ?? this.#add({ path, slot, keepMs });
    if (keepMs > watch.keepMs) {
      watch.keepMs = keepMs;
      this.#store.db.run("UPDATE watches SET keep_ms = ? WHERE id = ?", keepMs, watch.id);
    }
    if (socket && !watch.sockets.has(socket)) {
      this.leave(socket);
      socket.remember(watch.id);
      watch.sockets.set(socket, false);
    }
    this.#keep(watch);
    return watch;
  }

  leave(socket: ClientSocket): void {
    const watch = this.#all.get(socket.note ?? "");
    if (watch?.sockets.delete(socket)) this.#keep(watch);
  }

  eventsOf({ id }: Watch, after: number, limit: number): Event[] {
    const rows = this.#store.db.all<{ seq: number; touch: Logged; name: string }>(
      "SELECT seq, touch, name FROM events WHERE watch = ? AND seq > ? ORDER BY seq LIMIT ?",
      ...[id, after, limit],
    );
    return rows.map(({ seq, touch, name }): Event => {
      if (touch === "name" || touch === "inode") return [seq, touch, name];
      const [verb, slot] = touch.split(" ");
      return [seq, "name", name, { slot: Number(slot), isAttached: verb === "mount" }];
    });
  }

  /** The cursor of a watcher that starts now. */
  endOf({ id, since }: Watch): number {
    const last = this.#store.db.value<number>("SELECT max(seq) FROM events WHERE watch = ?", id);
    return Math.max(since, last ?? 0);
  }

  /** Each half of a split keeps only its own events, and has to number on from the last of all. */
  noteHead(): void {
    if (this.#all.size > 0) this.#store.db.run("UPDATE watches SET head = ?", this.#lastSeq);
  }

  sweep(): void {
    const now = this.#store.now();
    const expired = [...this.#all.values()].filter(({ expires }) => (expires ?? Infinity) <= now);
    for (const watch of expired.slice(0, DROPS_PER_TURN)) {
      if (!this.#trimmer.shorten(watch.id)) this.#drop(watch);
    }
    if (this.#all.size > 0) this.#trimmer.trim(now);
  }

  nextDue(): number | undefined {
    if (this.#all.size === 0) return undefined;
    const due = Math.min(
      this.#trimmer.nextDue(this.#store.now()),
      nextExpiry(this.#store.db, "watches") ?? Infinity,
    );
    return due === Infinity ? undefined : due;
  }

  #concerned(keys: Keys, touch: Touch): Watch[] {
    return [...this.#all.values()].filter((watch) => concerns(watch, keys, touch));
  }

  /** Of all the shards that have a recursive watch, only the one with `ownSlot` logs the event. */
  #append(watch: Watch, keys: Keys, touch: Logged, ownSlot: number | undefined): void {
    const slot = watch.slot ?? ownSlot;
    if (slot === undefined) return;
    const { db } = this.#store;
    const now = this.#store.now();
    const name = keys.slice(watch.keys.length).join("/");
    db.run(
      "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)",
      ...[this.#nextSeq(), watch.id, slot, touch, name, now + LIMITS.watchLogMs],
    );
    const isTrimDue = ++this.#logged % TRIM_EVERY === 0;
    db.wakeAt(isTrimDue ? now : now + LIMITS.watchLogMs);
    this.#ring(watch);
  }

  #add({ path, slot, keepMs }: Pick<Row, "path" | "slot" | "keepMs">): Watch {
    if (this.#all.size >= LIMITS.watchesPerShard) this.#evict();
    const id = this.#store.runtime.uniqueId();
    const since = this.#nextSeq();
    const watch = watchOf({ id, path, slot, keepMs, since, head: since, expires: null });
    this.#store.db.run(
      "INSERT INTO watches VALUES (?, ?, ?, ?, ?, ?, NULL)",
      ...[id, path, slot, since, since, keepMs],
    );
    this.#all.set(id, watch);
    return watch;
  }

  #evict(): void {
    const idle = [...this.#all.values()].filter(({ expires }) => expires !== null);
    const [oldest] = idle.sort((a, b) => Number(a.expires) - Number(b.expires));
    if (!oldest)
      throw new FsError("ENOSPC", `a shard has at most ${LIMITS.watchesPerShard} watches`);
    this.#drop(oldest);
  }

  #drop({ id }: Watch): void {
    this.#store.db.run("DELETE FROM events WHERE watch = ?", id);
    this.#store.db.run("DELETE FROM watches WHERE id = ?", id);
    this.#all.delete(id);
    this.#trimmer.forgetCount();
  }

  /** A watcher with no socket comes by every few seconds, which is not worth a write each time. */
  #keep(watch: Watch): void {
    const soonest = this.#store.now() + watch.keepMs;
    const isKept =
      watch.sockets.size > 0 ? watch.expires === null : (watch.expires ?? 0) >= soonest;
    if (isKept) return;
    watch.expires = watch.sockets.size > 0 ? null : soonest + MINUTE;
    this.#store.db.run("UPDATE watches SET expires = ? WHERE id = ?", watch.expires, watch.id);
    this.#store.db.wakeAt(watch.expires ?? undefined);
  }

  #ring(watch: Watch): void {
    watch.rings++;
    for (const [socket, isWaiting] of watch.sockets) if (isWaiting) socket.send(BELL);
    for (const socket of watch.sockets.keys()) watch.sockets.set(socket, false);
    this.#store.locks.reconsiderSoon();
  }

  /** It follows the clock, so that a cursor from before a watch began is below all of its own. */
  #nextSeq(): number {
    this.#lastSeq = Math.max(this.#lastSeq + 1, Math.round(this.#store.now() * 1000));
    return this.#lastSeq;
  }
}

function watchOf(row: Row): Watch {
  return { ...row, keys: row.path ? row.path.split("/") : [], sockets: new Map(), rings: 0 };
}

/** A change to the name of the path, or of one above it, concerns it too. */
function concerns({ keys: watched, slot }: Watch, keys: Keys, touch: Touch): boolean {
  if (keys.length < watched.length) return touch === "name" && startsWith(watched, keys);
  return (slot === null || keys.length <= watched.length + 1) && startsWith(keys, watched);
}
