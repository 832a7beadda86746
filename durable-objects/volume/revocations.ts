import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import { type Endpoint, replicaEndpoint } from "../../protocol/wire/endpoints.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { LiveMembers } from "./members.ts";

/** Any object that accepts sockets, as a revocation calls it. */
export interface DismissStub {
  dismiss(tokenIds: string[]): Promise<boolean>;
}

interface RevocationsSetup {
  db: Database;
  runtime: Runtime;
  endpoint(volume: VolumeRef, endpoint: Endpoint): DismissStub;
  /** Includes the shards that splits are still making. It gives nothing if no volume is live. */
  members(): LiveMembers | undefined;
}

/** A `dismiss` call that has to be made to one object. */
interface Dismissal extends Endpoint {
  /** A JSON array of the tokens' ids. */
  tokens: string;
}

const RETRY_MS = SECOND;
const CALL_TIMEOUT_MS = 2 * SECOND;
/** Each revocation is sent twice, since a Worker may open a socket with a token it has cached. */
const SECOND_ROUND_MS = LIMITS.tokenCacheMs + 2 * SECOND;
const TOKENS_PER_CALL = 1000;
/** Enough for every shard, coordinator and mount of the largest volume, and some replicas. */
const CALLS_PER_ALARM = 368;
/** How often an alarm that is busy with another task looks for new revocations. */
const POLL_MS = SECOND / 2;

/**
 * Has every object close the sockets of revoked access tokens. A revocation stays stored until each
 * object has been told, and only an object that fails is called again.
 */
export class Revocations implements AlarmTask {
  readonly #setup: RevocationsSetup;
  #callsLeft = 0;

  constructor(setup: RevocationsSetup) {
    this.#setup = setup;
  }

  add(tokenId: string): void {
    const { db, runtime } = this.#setup;
    for (const due of [runtime.now(), runtime.now() + SECOND_ROUND_MS]) {
      db.run("INSERT INTO revocations (token, due) VALUES (?, ?)", tokenId, due);
    }
    db.wakeAt(runtime.now());
  }

  forgetAll(): void {
    this.#setup.db.run("DELETE FROM revocations");
    this.#setup.db.run("DELETE FROM dismissals");
  }

  /**
   * Gives the tasks of one alarm, and renews its allowance of calls. Revocations go first, and go
   * on while another task waits for a slow shard.
   */
  aheadOf(others: readonly AlarmTask[]): AlarmTask[] {
    this.#callsLeft = CALLS_PER_ALARM;
    const withRevocations = (task: AlarmTask): AlarmTask => ({
      sweep: () => this.#sweepDuring(Promise.resolve(task.sweep())),
      nextDue: () => task.nextDue(),
    });
    return [this, ...others.map(withRevocations)];
  }

  nextDue(): number | undefined {
    return this.#setup.db.value(
      `SELECT min(due) FROM
       (SELECT min(due) AS due FROM revocations UNION ALL SELECT min(due) FROM dismissals)`,
    );
  }

  async sweep(): Promise<void> {
    const members =
      (this.nextDue() ?? Infinity) <= this.#setup.runtime.now() && this.#setup.members();
    if (!members) return;
    await this.#dismissAll(members);
    await this.#dismissOwed(members.volume);
  }

  /** Awaits `work`, and sends the revocations that come due meanwhile. */
  async #sweepDuring(work: Promise<void>): Promise<void> {
    const ended = Promise.allSettled([work]);
    while (!(await within(this.#setup.runtime, POLL_MS, ended).catch(() => false))) {
      await this.sweep();
    }
    return work;
  }

  /**
   * Sends the revocations that are due to every shard, mount and coordinator, and stores a
   * dismissal for each call that is still to be made. A shard's replicas get one only if it has
   * some connected, or fails to say. Any other replica closes all tokens' sockets by itself, having
   * been without its shard.
   */
  async #dismissAll({ volume, shards, mounts }: LiveMembers): Promise<void> {
    const { db, runtime } = this.#setup;
    const endpoints = [
      ...shards.map((index): Endpoint => ({ role: "shard", index })),
      ...mounts.map((index): Endpoint => ({ role: "mount", index })),
      ...upTo(LIMITS.coordinators).map((index): Endpoint => ({ role: "coordinator", index })),
    ];
    const query = "SELECT id, token FROM revocations WHERE due <= ? ORDER BY due LIMIT ?";
    const rows = db.all<{ id: number; token: string }>(query, runtime.now(), TOKENS_PER_CALL);
    if (rows.length === 0 || endpoints.length > this.#callsLeft) return;
    const tokens = JSON.stringify(rows.map(({ token }) => token));

    const withReplicas = new Set(shards);
    const { failed } = await callEach(endpoints, async (endpoint) => {
      // A shard of an earlier release answers with nothing.
      const hasReplicas = await this.#dismiss(volume, { ...endpoint, tokens });
      if (endpoint.role === "shard" && hasReplicas === false) withReplicas.delete(endpoint.index);
    });
    if (this.#setup.members()?.volume.id !== volume.id) return;
    const storeDismissal = ({ role, index }: Endpoint, due: number) =>
      db.run(
        "INSERT INTO dismissals (role, member, tokens, due) VALUES (?, ?, ?, ?)",
        role,
        index,
        tokens,
        due,
      );
    for (const endpoint of failed) storeDismissal(endpoint, runtime.now() + RETRY_MS);
    for (const shard of withReplicas) {
      for (const n of upTo(LIMITS.replicasPerShard))
        storeDismissal(replicaEndpoint(shard, n), runtime.now());
    }
    const ids = JSON.stringify(rows.map(({ id }) => id));
    db.run("DELETE FROM revocations WHERE id IN (SELECT value FROM json_each(?))", ids);
  }

  async #dismissOwed(volume: VolumeRef): Promise<void> {
    const { db, runtime } = this.#setup;
    const rows = db.all<Dismissal & { id: number }>(
      `SELECT id, role, member AS "index", tokens FROM dismissals WHERE due <= ? ORDER BY due LIMIT ?`,
      ...[runtime.now(), this.#callsLeft],
    );
    const { failed } = await callEach(rows, async (row) => {
      await this.#dismiss(volume, row);
      db.run("DELETE FROM dismissals WHERE id = ?", row.id);
    });
    for (const { id } of failed) {
      db.run("UPDATE dismissals SET due = ? WHERE id = ?", runtime.now() + RETRY_MS, id);
    }
  }

  #dismiss(volume: VolumeRef, { role, index, tokens }: Dismissal): Promise<boolean> {
    const { runtime, endpoint } = this.#setup;
    this.#callsLeft--;
    const answer = endpoint(volume, { role, index }).dismiss(JSON.parse(tokens) as string[]);
    return within(runtime, CALL_TIMEOUT_MS, answer);
  }
}

function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}
