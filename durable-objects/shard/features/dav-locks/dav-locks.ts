import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import type { DavLock } from "../../../../protocol/wire/results.ts";
import type { DavLockGrant } from "../../../plans/dav-locks.ts";
import { nextExpiry } from "../../../platform/expiring-rows.ts";
import type { Store } from "../../wiring.ts";

type Keys = readonly string[];

interface Row {
  token: string;
  path: string;
  shared: number;
  deep: number;
  owner: string;
  expires: number;
}

const SWEEP_ROWS = 500;
/** `0` is the character after `/`. */
const BELOW = "path > ?1 || '/' AND path < ?1 || '0'";

/**
 * WebDAV's locks, which keep other writers out until they are released or lapse. They are on paths,
 * and do not move with a rename. A file's is on the shard of its entry, and a directory's on every
 * shard, so each write finds all that concern it in its own transaction.
 */
export class DavLocks {
  readonly #store: Store;
  /** Spares every query to a shard that has none. */
  #mayHaveAny = false;

  constructor(store: Store) {
    this.#store = store;
    this.reload();
  }

  reload(): void {
    this.#mayHaveAny = this.#store.db.any("SELECT 1 FROM reservations");
  }

  /** Those on the path itself, and the deep ones on its ancestors. */
  covering(keys: Keys): DavLock[] {
    if (!this.#mayHaveAny) return [];
    const paths = JSON.stringify(["", ...keys.map((_, at) => pathOf(keys.slice(0, at + 1)))]);
    const condition = "path IN (SELECT value FROM json_each(?1)) AND (deep OR path = ?2)";
    return this.#live(condition, paths, pathOf(keys));
  }

  on(keys: Keys): DavLock[] {
    return this.#mayHaveAny ? this.#live("path = ?1", pathOf(keys)) : [];
  }

  /** For a live writer. It began before any lock that it lacks, and so it may finish. */
  tokensCovering(keys: Keys): string[] {
    return this.covering(keys).map(({ token }) => token);
  }

  /** To change a file's bytes or attributes. Of shared ones, any one token will do. */
  requireEdit(keys: Keys, tokens: readonly string[]): void {
    const covering = this.covering(keys);
    if (covering[0] && !covering.some(({ token }) => tokens.includes(token))) {
      throw locked(covering[0]);
    }
  }

  /** To add, move or remove a name, which changes its directory and all that is below it. */
  requireNaming(keys: Keys, tokens: readonly string[]): void {
    if (!this.#mayHaveAny) return;
    this.requireEdit(keys.slice(0, -1), tokens);
    this.requireEdit(keys, tokens);
    for (const { path } of this.#live(BELOW, pathOf(keys))) this.requireEdit(keysOf(path), tokens);
  }

  requireGrantable({ keys, shared, deep }: DavLockGrant): void {
    const covering = this.covering(keys);
    const below = deep ? this.#live(`${BELOW} AND NOT (shared AND ?2)`, pathOf(keys), +shared) : [];
    const rival = [...covering, ...below].find((other) => !(shared && other.shared));
    if (rival) throw locked(rival);
    const { reservationsPerPath, reservationsPerShard } = LIMITS;
    const total = this.#store.db.value<number>("SELECT count(*) FROM reservations") ?? 0;
    if (covering.length >= reservationsPerPath || total >= reservationsPerShard) {
      const limit = `${reservationsPerPath} on a path, and ${reservationsPerShard} on a shard`;
      throw new FsError("ENOSPC", `there can be no more locks than ${limit}`);
    }
  }

  grant({ token, keys, slot, shared, deep, owner, expires }: DavLockGrant): void {
    this.#mayHaveAny = true;
    this.#store.db.run(
      "INSERT OR REPLACE INTO reservations VALUES (?, ?, ?, ?, ?, ?, ?)",
      ...[token, pathOf(keys), slot, +shared, +deep, owner, expires],
    );
    this.#store.db.wakeAt(expires);
  }

  requireHeld(keys: Keys, token: string): DavLock {
    const held = this.on(keys).find((reservation) => reservation.token === token);
    if (held) return held;
    throw new FsError("ENOLCK", "the path has no lock with this token");
  }

  /** With no time to expire at, it is released. */
  renew(token: string, expires: number | null): void {
    const { db } = this.#store;
    if (expires === null) db.run("DELETE FROM reservations WHERE token = ?", token);
    else db.run("UPDATE reservations SET expires = ? WHERE token = ?", expires, token);
    db.wakeAt(expires ?? undefined);
  }

  /** For a name that has gone, with all that was below it. */
  vacate(keys: Keys): void {
    if (!this.#mayHaveAny) return;
    this.#store.db.run(`DELETE FROM reservations WHERE path = ?1 OR (${BELOW})`, pathOf(keys));
  }

  sweep(): void {
    const { db, locks } = this.#store;
    const query = `SELECT token, path FROM reservations WHERE expires <= ? LIMIT ${SWEEP_ROWS}`;
    for (const { token, path } of db.all<Row>(query, this.#store.now())) {
      // A renewal that this shard has voted for may be on its way.
      if (!locks.isHeld(keysOf(path), "path")) this.renew(token, null);
    }
  }

  nextDue(): number | undefined {
    const due = nextExpiry(this.#store.db, "reservations");
    this.#mayHaveAny = due !== undefined;
    return due && Math.max(due, this.#store.now() + SECOND);
  }

  #live(condition: string, path: string, other: string | number = ""): DavLock[] {
    const now = this.#store.now();
    const query = `SELECT * FROM reservations WHERE ${condition} AND expires > ?3`;
    return this.#store.db.all<Row>(query, path, other, now).map((row) => ({
      token: row.token,
      path: row.path || "/",
      shared: row.shared === 1,
      deep: row.deep === 1,
      owner: row.owner,
      seconds: Math.ceil((row.expires - now) / SECOND),
    }));
  }
}

function pathOf(keys: Keys): string {
  return ["", ...keys].join("/");
}

function keysOf(path: string): string[] {
  return path.split("/").filter((key) => key !== "");
}

function locked({ path, seconds }: DavLock): FsError {
  return new FsError("EBUSY", `${JSON.stringify(path)} is locked for another ${seconds} s`);
}
