import { type Endpoint, replicaEndpoint } from "../../protocol/endpoints.ts";
import { LIMITS, SECOND } from "../../protocol/limits.ts";
import type { Access } from "../../protocol/scope.ts";
import type { VolumeRef } from "../common/identity.ts";
import type { VolumeSetup } from "./volume.ts";

export interface TokenRecord {
  id: string;
  /** The SHA-256 of the token, which itself is never stored. */
  hash: string;
  prefix: string;
  access: Access;
  label: string;
  createdAt: number;
  expiresAt: number | null;
}

/** The live volume, and every shard that it has or is making. */
export type Members = () => { volume: VolumeRef; shards: number[]; mounts: number[] } | undefined;

const RETRY_MS = SECOND;
/** A Worker may have opened a socket on a record that it had cached. */
const SECOND_ROUND_MS = LIMITS.tokenCacheMs + 2 * SECOND;

/** A volume's tokens. Revoking one also has every object close the sockets that it opened. */
export class Tokens {
  readonly #setup: VolumeSetup;
  readonly #members: Members;

  constructor(setup: VolumeSetup, members: Members) {
    this.#setup = setup;
    this.#members = members;
  }

  /** False if there are too many. Expired ones go now, so that they need no alarm. */
  add(record: TokenRecord): boolean {
    const { db, runtime } = this.#setup;
    db.run("DELETE FROM tokens WHERE expires <= ?", runtime.now());
    if ((db.value<number>("SELECT count(*) FROM tokens") ?? 0) >= LIMITS.tokensPerVolume)
      return false;
    db.run(
      "INSERT OR IGNORE INTO tokens VALUES (?, ?, ?)",
      record.id,
      record.expiresAt,
      JSON.stringify(record),
    );
    return true;
  }

  find(id: string): TokenRecord | undefined {
    const json = this.#setup.db.value<string>("SELECT record FROM tokens WHERE id = ?", id);
    return json === undefined ? undefined : (JSON.parse(json) as TokenRecord);
  }

  /** Those that have not expired, oldest first. */
  list(): TokenRecord[] {
    const { db, runtime } = this.#setup;
    const query = "SELECT record FROM tokens WHERE expires IS NULL OR expires > ? ORDER BY rowid";
    return db
      .all<{ record: string }>(query, runtime.now())
      .map(({ record }) => JSON.parse(record) as TokenRecord);
  }

  revoke(id: string): boolean {
    const { db, runtime } = this.#setup;
    if (!this.find(id)) return false;
    db.run("DELETE FROM tokens WHERE id = ?", id);
    for (const due of [runtime.now(), runtime.now() + SECOND_ROUND_MS]) {
      db.run("INSERT INTO revocations VALUES (NULL, ?, ?)", id, due);
    }
    db.wakeAt(runtime.now());
    return true;
  }

  forgetAll(): void {
    for (const table of ["tokens", "revocations"]) this.#setup.db.run(`DELETE FROM ${table}`);
  }

  nextDue(): number | undefined {
    return this.#setup.db.value("SELECT min(due) FROM revocations");
  }

  async sweep(): Promise<void> {
    const { db, runtime, visited } = this.#setup;
    const query = "SELECT id, token FROM revocations WHERE due <= ?";
    const rows = db.all<{ id: number; token: string }>(query, runtime.now());
    const members = rows.length > 0 && this.#members();
    if (!members) return;
    const tokens = rows.map(({ token }) => token);
    const outcomes = await Promise.allSettled(
      endpointsOf(members).map((endpoint) => visited(members.volume, endpoint).dismiss(tokens)),
    );
    const among = "id IN (SELECT value FROM json_each(?))";
    const ids = JSON.stringify(rows.map(({ id }) => id));
    if (outcomes.every(({ status }) => status === "fulfilled")) {
      db.run(`DELETE FROM revocations WHERE ${among}`, ids);
    } else {
      db.run(`UPDATE revocations SET due = ? WHERE ${among}`, runtime.now() + RETRY_MS, ids);
    }
  }
}

/** Nobody keeps track of which replicas hold sockets, so all are told. */
function endpointsOf({ shards, mounts }: NonNullable<ReturnType<Members>>): Endpoint[] {
  const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);
  return [
    ...shards.map((index): Endpoint => ({ role: "shard", index })),
    ...mounts.map((index): Endpoint => ({ role: "mount", index })),
    ...upTo(LIMITS.coordinators).map((index): Endpoint => ({ role: "coordinator", index })),
    ...shards.flatMap((shard) =>
      upTo(LIMITS.replicasPerShard).map((n) => replicaEndpoint(shard, n)),
    ),
  ];
}
