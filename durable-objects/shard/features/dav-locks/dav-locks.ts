import { FsError } from "../../../../protocol/model/errors.ts";
import type { Keys } from "../../../../protocol/model/keys.ts";
import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { DavLock } from "../../../../protocol/wire/results.ts";
import type { DavLockGrant } from "../../../plans/changes.ts";
import type { AlarmTask } from "../../../platform/alarm-tasks.ts";
import type { Database } from "../../../platform/database.ts";
import { nextExpiry } from "../../../platform/expiring-rows.ts";
import type { Footprint, Guard, Observer, Proposal } from "../../change/proposal.ts";
import type { PathLocks } from "../../locks/path-locks.ts";

interface Row {
  token: string;
  path: string;
  shared: number;
  deep: number;
  owner: string;
  expires: number;
}

const SWEEP_ROWS = 500;
/** Matches the paths below `?1`, since `0` is the character after `/`. */
const BELOW = "path > ?1 || '/' AND path < ?1 || '0'";

interface Deps {
  db: Database;
  runtime: Runtime;
  locks: Pick<PathLocks, "isHeld">;
}

/**
 * WebDAV's locks, which keep other writers out until they are released or lapse. They are on paths,
 * and do not move with a rename. A file's is on the shard of its entry, and a directory's on every
 * shard, so a change finds all that concern it in its own transaction. Their table is
 * `reservations`.
 */
export class DavLocks implements Guard, Observer, AlarmTask {
  readonly #deps: Deps;
  /** While this is false, the shard has no DAV locks and makes no query for them. */
  #mayHaveAny = false;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.reload();
  }

  reload(): void {
    this.#mayHaveAny = this.#deps.db.any("SELECT 1 FROM reservations");
  }

  check({ targets, tokens }: Proposal): void {
    if (!this.#mayHaveAny) return;
    for (const { keys, touch, mounting } of targets) {
      if (touch === "inode") this.requireEdit(keys, tokens);
      else if (!mounting) this.#requireNaming(keys, tokens);
    }
  }

  /** Ends the locks at and below each name that has gone. */
  observe({ targets }: Footprint): void {
    if (!this.#mayHaveAny) return;
    for (const { keys, vacates } of targets) {
      if (vacates)
        this.#deps.db.run(`DELETE FROM reservations WHERE path = ?1 OR (${BELOW})`, pathOf(keys));
    }
  }

  /** The locks on the path itself, and the deep ones on its ancestors. */
  covering(keys: Keys): DavLock[] {
    if (!this.#mayHaveAny) return [];
    const paths = JSON.stringify(["", ...keys.map((_, at) => pathOf(keys.slice(0, at + 1)))]);
    const condition = "path IN (SELECT value FROM json_each(?1)) AND (deep OR path = ?2)";
    return this.#unexpired(condition, paths, pathOf(keys));
  }

  on(keys: Keys): DavLock[] {
    return this.#mayHaveAny ? this.#unexpired("path = ?1", pathOf(keys)) : [];
  }

  /**
   * The tokens of all locks on a path. A live file's writer is given them, since it began before
   * any lock whose token it lacks, and so may finish.
   */
  tokensCovering(keys: Keys): string[] {
    return this.covering(keys).map(({ token }) => token);
  }

  /** Checks a change to bytes or attributes. Where locks are shared, any one token will do. */
  requireEdit(keys: Keys, tokens: readonly string[]): void {
    const covering = this.covering(keys);
    if (covering[0] && !covering.some(({ token }) => tokens.includes(token))) {
      throw locked(covering[0]);
    }
  }

  /**
   * Checks adding, moving or removing a name, which changes its directory and all that is below it.
   */
  #requireNaming(keys: Keys, tokens: readonly string[]): void {
    this.requireEdit(keys.slice(0, -1), tokens);
    this.requireEdit(keys, tokens);
    for (const { path } of this.#unexpired(BELOW, pathOf(keys)))
      this.requireEdit(keysOf(path), tokens);
  }

  requireGrantable({ keys, shared, deep }: DavLockGrant): void {
    const covering = this.covering(keys);
    const below = deep
      ? this.#unexpired(`${BELOW} AND NOT (shared AND ?2)`, pathOf(keys), +shared)
      : [];
    const conflicting = [...covering, ...below].find((other) => !(shared && other.shared));
    if (conflicting) throw locked(conflicting);
    const { reservationsPerPath, reservationsPerShard } = LIMITS;
    const total = this.#deps.db.value<number>("SELECT count(*) FROM reservations") ?? 0;
    if (covering.length >= reservationsPerPath || total >= reservationsPerShard) {
      const limit = `${reservationsPerPath} on a path, and ${reservationsPerShard} on a shard`;
      throw new FsError("ENOSPC", `there can be no more locks than ${limit}`);
    }
  }

  grant({ token, keys, slot, shared, deep, owner, expires }: DavLockGrant): void {
    this.#mayHaveAny = true;
    this.#deps.db.run(
      "INSERT OR REPLACE INTO reservations (token, path, slot, shared, deep, owner, expires) VALUES (?, ?, ?, ?, ?, ?, ?)",
      ...[token, pathOf(keys), slot, +shared, +deep, owner, expires],
    );
    this.#deps.db.wakeAt(expires);
  }

  requireHeld(keys: Keys, token: string): DavLock {
    const held = this.on(keys).find((lock) => lock.token === token);
    if (held) return held;
    throw new FsError("ENOLCK", "the path has no lock with this token");
  }

  /** Prolongs a lock, or with no time releases it. */
  renew(token: string, expires: number | null): void {
    const { db } = this.#deps;
    if (expires === null) db.run("DELETE FROM reservations WHERE token = ?", token);
    else db.run("UPDATE reservations SET expires = ? WHERE token = ?", expires, token);
    db.wakeAt(expires ?? undefined);
  }

  sweep(): void {
    const { db, locks } = this.#deps;
    const query = `SELECT token, path FROM reservations WHERE expires <= ? LIMIT ${SWEEP_ROWS}`;
    for (const { token, path } of db.all<Row>(query, this.#deps.runtime.now())) {
      // A renewal that this shard has voted for may be on its way.
      if (!locks.isHeld(keysOf(path), "path")) this.renew(token, null);
    }
  }

  nextDue(): number | undefined {
    const due = nextExpiry(this.#deps.db, "reservations");
    this.#mayHaveAny = due !== undefined;
    return due && Math.max(due, this.#deps.runtime.now() + SECOND);
  }

  #unexpired(condition: string, path: string, other: string | number = ""): DavLock[] {
    const now = this.#deps.runtime.now();
    const query = `SELECT * FROM reservations WHERE ${condition} AND expires > ?3`;
    return this.#deps.db.all<Row>(query, path, other, now).map((row) => ({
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
