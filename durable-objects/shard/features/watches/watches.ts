import { pathOf } from "../../../../protocol/model/absolute-paths.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import type { Keys } from "../../../../protocol/model/keys.ts";
import { LIMITS, MINUTE } from "../../../../protocol/model/limits.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import type { Touch } from "../../../../protocol/model/path-map.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import { noticeFrame } from "../../../../protocol/wire/leases.ts";
import type { Result } from "../../../../protocol/wire/operations.ts";
import type { MountEvent } from "../../../../protocol/wire/results.ts";
import type { AlarmTask } from "../../../platform/alarm-tasks.ts";
import type { Database } from "../../../platform/database.ts";
import { nextExpiry } from "../../../platform/expiring-rows.ts";
import type { ClientSocket } from "../../../rpc/frames.ts";
import type { Footprint, Observer } from "../../change/proposal.ts";
import type { PathLocks } from "../../locks/path-locks.ts";
import type { OwnedSlots } from "../../rows/owned-slots.ts";
import { LogTrimmer } from "./log-trimmer.ts";

type Event = Result<"changes">["events"][number];

/** A row of the `watches` table. */
interface Row {
  id: string;
  path: string;
  /** The watched directory's slot. It is null for a recursive watch, which every shard has. */
  slot: number | null;
  /** The log has all of the watch's events whose numbers are above this one. */
  since: number;
  /** The number of the shard's last event when it last split. Until then, it equals the first `since`. */
  head: number;
  /** How long the watch outlasts its last watcher, so that the watcher can resume. */
  keepMs: number;
  /** When the watch ends. It is null while a socket listens. */
  expires: number | null;
}

export interface Watch extends Row {
  keys: Keys;
  /** Its sockets, and whether each is waiting for a notice. */
  sockets: Map<ClientSocket, boolean>;
  /**
   * How often its watchers were notified. A call that waits for an event waits for this to change.
   */
  notifications: number;
}

/** An event's `touch` column. That of a mount or an unmount also has the mount's slot. */
type Logged = Touch | `${"mount" | "unmount"} ${number}`;

/** The notice that tells a waiting watcher that the log has new events. */
const BELL = noticeFrame({ kind: "bell" });
/** The log is trimmed after this many new events. */
const TRIM_EVERY = 1000;
/** Few watches are dropped in one alarm, since each may have a page of events to delete. */
const DROPS_PER_TURN = 4;

interface Deps {
  db: Database;
  runtime: Runtime;
  slots: OwnedSlots;
  locks: Pick<PathLocks, "reconsiderSoon">;
  /** The object's open sockets. */
  sockets(): ClientSocket[];
}

/**
 * The paths that somebody watches, and a log of the changes to each. Watchers pull from the log,
 * so a slow one holds nothing in memory. One that has caught up waits for a `bell` notice on
 * its socket.
 */
export class Watches implements Observer, AlarmTask {
  readonly #deps: Deps;
  readonly #trimmer: LogTrimmer;
  #all = new Map<string, Watch>();
  #lastSeq = 0;
  #logged = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#trimmer = new LogTrimmer(deps.db, (id, since) => {
      deps.db.run("UPDATE watches SET since = ? WHERE id = ?", since, id);
      Object.assign(this.#all.get(id) ?? {}, { since });
    });
    this.reload();
  }

  /**
   * Reads the watches from their rows. Each socket names its watch in its `note`, which survives
   * hibernation, and is taken to be waiting for a notice.
   */
  reload(): void {
    const { db, sockets } = this.#deps;
    const old = this.#all;
    this.#trimmer.forgetCount();
    const rows = db.all<Row>(
      "SELECT id, path, slot, since, head, keep_ms AS keepMs, expires FROM watches",
    );
    this.#all = new Map(rows.map((row) => [row.id, watchOf(row)]));
    for (const watch of old.values()) this.#notify(watch);
    if (rows.length === 0) return;
    const last = "SELECT max(max(since), max(head), coalesce((SELECT max(seq) FROM events), 0))";
    this.#lastSeq = Math.max(this.#lastSeq, db.value<number>(`${last} FROM watches`) ?? 0);
    for (const socket of sockets()) this.#all.get(socket.note ?? "")?.sockets.set(socket, true);
    for (const watch of this.#all.values()) if (watch.expires === null) this.#storeExpiry(watch);
  }

  observe({ targets }: Footprint): void {
    if (this.#all.size === 0) return;
    for (const { keys, touch, slot, mounting } of targets) {
      const ownSlot = slot !== undefined && this.#deps.slots.owns(slot) ? slot : undefined;
      for (const watch of this.#concerned(keys, touch)) {
        // A recursive watcher is told of a mount, so that it starts or stops reading the mount's
        // own log.
        const logged = mounting && watch.slot === null ? loggedMounting(mounting) : touch;
        this.#append(watch, keys, logged, ownSlot);
      }
    }
  }

  /**
   * Gives every watch in a mount its last event, at the unmount. A recursive watch gets none here,
   * since the shard above the mount point logs the unmount for it.
   */
  logClosing(keys: Keys): void {
    for (const watch of this.#all.values()) {
      this.#append(watch, keys, "name", undefined);
      this.#notify(watch);
    }
  }

  /**
   * Logs a name that a mount has found in a source for the first time. Only two kinds of watch get
   * the event: one at or below that name, and one that began before the object was uploaded.
   */
  logDiscovery(keys: Keys, slot: number, uploaded = -Infinity): void {
    for (const watch of this.#concerned(keys, "name")) {
      const isNews = startsWith(watch.keys, keys) || uploaded * 1000 > (watch.head || watch.since);
      if (isNews) this.#append(watch, keys, "name", slot);
    }
  }

  /**
   * The watches that a new mount at this path has to log events for. Any other watcher looks at its
   * path again when it hears of the mount.
   */
  over(keys: Keys): Result<"watchesOver"> {
    const path = keys.join("/");
    return this.#concerned(keys, "name")
      .filter((watch) => watch.keepMs > 0 && (watch.slot === null || watch.path === path))
      .map((watch) => ({ path: pathOf(watch.keys), recursive: watch.slot === null }));
  }

  /**
   * Marks a watch's log as complete from the beginning. A new mount does this for the watches that
   * it takes over from the shards, since nothing has happened in it yet.
   */
  inherit(watch: Watch): void {
    // A resent call may come late, when the log has been trimmed and is no longer complete.
    if (watch.since !== watch.head) return;
    watch.since = 0;
    this.#deps.db.run("UPDATE watches SET since = 0 WHERE id = ?", watch.id);
  }

  /** Finds or starts the watch on a path. It outlasts its last watcher by `keepMs`. */
  open(keys: Keys, slot: number | null, keepMs: number, socket: ClientSocket | undefined): Watch {
    const path = keys.join("/");
    const found = [...this.#all.values()].find((it) => it.slot === slot && it.path === path);
    const watch = found ?? this.#add({ path, slot, keepMs });
    if (keepMs > watch.keepMs) {
      watch.keepMs = keepMs;
      this.#deps.db.run("UPDATE watches SET keep_ms = ? WHERE id = ?", keepMs, watch.id);
    }
    if (socket && !watch.sockets.has(socket)) {
      this.leave(socket);
      socket.setNote(watch.id);
      watch.sockets.set(socket, false);
    }
    this.#storeExpiry(watch);
    return watch;
  }

  leave(socket: ClientSocket): void {
    const watch = this.#all.get(socket.note ?? "");
    if (watch?.sockets.delete(socket)) this.#storeExpiry(watch);
  }

  eventsOf({ id }: Watch, after: number, limit: number): Event[] {
    const rows = this.#deps.db.all<{ seq: number; touch: Logged; name: string }>(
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
    const last = this.#deps.db.value<number>("SELECT max(seq) FROM events WHERE watch = ?", id);
    return Math.max(since, last ?? 0);
  }

  /**
   * Stores the last event number, before a split. Each half keeps only its own events, but has to
   * go on numbering from the last of all.
   */
  noteHead(): void {
    if (this.#all.size > 0) this.#deps.db.run("UPDATE watches SET head = ?", this.#lastSeq);
  }

  sweep(): void {
    const now = this.#deps.runtime.now();
    const expired = [...this.#all.values()].filter(({ expires }) => (expires ?? Infinity) <= now);
    for (const watch of expired.slice(0, DROPS_PER_TURN)) {
      if (!this.#trimmer.shorten(watch.id)) this.#drop(watch);
    }
    if (this.#all.size > 0) this.#trimmer.trim(now);
  }

  nextDue(): number | undefined {
    if (this.#all.size === 0) return undefined;
    const due = Math.min(
      this.#trimmer.nextDue(this.#deps.runtime.now()),
      nextExpiry(this.#deps.db, "watches") ?? Infinity,
    );
    return due === Infinity ? undefined : due;
  }

  #concerned(keys: Keys, touch: Touch): Watch[] {
    return [...this.#all.values()].filter((watch) => concerns(watch, keys, touch));
  }

  /**
   * Logs one event. Every shard has a recursive watch, so only the one that owns the event's slot,
   * and so has an `ownSlot`, logs it.
   */
  #append(watch: Watch, keys: Keys, touch: Logged, ownSlot: number | undefined): void {
    const slot = watch.slot ?? ownSlot;
    if (slot === undefined) return;
    const { db } = this.#deps;
    const now = this.#deps.runtime.now();
    const name = keys.slice(watch.keys.length).join("/");
    db.run(
      "INSERT INTO events (seq, watch, slot, touch, name, expires) VALUES (?, ?, ?, ?, ?, ?)",
      ...[this.#nextSeq(), watch.id, slot, touch, name, now + LIMITS.watchLogMs],
    );
    const isTrimDue = ++this.#logged % TRIM_EVERY === 0;
    db.wakeAt(isTrimDue ? now : now + LIMITS.watchLogMs);
    this.#notify(watch);
  }

  #add({ path, slot, keepMs }: Pick<Row, "path" | "slot" | "keepMs">): Watch {
    if (this.#all.size >= LIMITS.watchesPerShard) this.#evict();
    const id = this.#deps.runtime.uniqueId();
    const since = this.#nextSeq();
    const watch = watchOf({ id, path, slot, keepMs, since, head: since, expires: null });
    this.#deps.db.run(
      "INSERT INTO watches (id, path, slot, since, head, keep_ms) VALUES (?, ?, ?, ?, ?, ?)",
      ...[id, path, slot, since, since, keepMs],
    );
    this.#all.set(id, watch);
    return watch;
  }

  /** Makes room by dropping the watch that would end soonest, of those that have no socket. */
  #evict(): void {
    const idle = [...this.#all.values()].filter(({ expires }) => expires !== null);
    const [oldest] = idle.sort((a, b) => Number(a.expires) - Number(b.expires));
    if (!oldest)
      throw new FsError("ENOSPC", `a shard has at most ${LIMITS.watchesPerShard} watches`);
    this.#drop(oldest);
  }

  #drop({ id }: Watch): void {
    this.#deps.db.run("DELETE FROM events WHERE watch = ?", id);
    this.#deps.db.run("DELETE FROM watches WHERE id = ?", id);
    this.#all.delete(id);
    this.#trimmer.forgetCount();
  }

  /**
   * Stores when the watch ends. It adds a minute, so that a watcher with no socket, which asks
   * every few seconds, does not cause a write each time.
   */
  #storeExpiry(watch: Watch): void {
    const soonest = this.#deps.runtime.now() + watch.keepMs;
    const isKept =
      watch.sockets.size > 0 ? watch.expires === null : (watch.expires ?? 0) >= soonest;
    if (isKept) return;
    watch.expires = watch.sockets.size > 0 ? null : soonest + MINUTE;
    this.#deps.db.run("UPDATE watches SET expires = ? WHERE id = ?", watch.expires, watch.id);
    this.#deps.db.wakeAt(watch.expires ?? undefined);
  }

  #notify(watch: Watch): void {
    watch.notifications++;
    for (const [socket, isWaiting] of watch.sockets) if (isWaiting) socket.send(BELL);
    for (const socket of watch.sockets.keys()) watch.sockets.set(socket, false);
    this.#deps.locks.reconsiderSoon();
  }

  /**
   * Event numbers follow the clock, in microseconds, so a cursor from before a watch began is below
   * all its events.
   */
  #nextSeq(): number {
    this.#lastSeq = Math.max(this.#lastSeq + 1, Math.round(this.#deps.runtime.now() * 1000));
    return this.#lastSeq;
  }
}

function loggedMounting({ slot, isAttached }: MountEvent): Logged {
  return `${isAttached ? "mount" : "unmount"} ${slot}`;
}

function watchOf(row: Row): Watch {
  return {
    ...row,
    keys: row.path ? row.path.split("/") : [],
    sockets: new Map(),
    notifications: 0,
  };
}

/** Whether a watch gets an event for a change. One to the name of an ancestor counts too. */
function concerns({ keys: watched, slot }: Watch, keys: Keys, touch: Touch): boolean {
  if (keys.length < watched.length) return touch === "name" && startsWith(watched, keys);
  return (slot === null || keys.length <= watched.length + 1) && startsWith(keys, watched);
}
