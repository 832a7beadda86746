import type { Reply } from "../../protocol/replies.ts";
import { busy, Detour, replyTo } from "../common/detour.ts";
import type { Change } from "../common/plans.ts";
import { isTimely, nextExpiry, recordExpiry, sweepExpired } from "../common/receipts.ts";
import type {
  Age,
  Claim,
  Claimed,
  Decision,
  Prepare,
  Prepared,
  Transaction,
} from "../common/two-phase.ts";
import { apply, cargoOf, stage, unstage } from "./changes.ts";
import type { Contender } from "./locks.ts";
import { Resolver } from "./resolver.ts";
import { WHOLE_TREE } from "./splitting/phase.ts";
import type { Store } from "./store.ts";

/** What this shard has promised to an open transaction. */
interface Intent {
  age: Age;
  paths: (readonly string[])[];
  /** Set once it has voted yes. */
  changes?: Change[];
}

/** A shard's side of two-phase commit. It never asks and never decides: it waits to be told. */
export class Transactions {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
    const query = "SELECT id, intent FROM transactions WHERE intent IS NOT NULL";
    for (const { id, intent } of store.db.all<{ id: string; intent: string }>(query)) {
      const { age, paths } = JSON.parse(intent) as Intent;
      store.locks.hold(id, age, paths);
    }
  }

  claim({ transaction, scope, slot, path, first, wants }: Claim) {
    const store = this.#store;
    return this.#step<Claimed>(transaction, !first, (intent, who) => {
      if (!store.owns(slot)) throw new Detour(wrongShard(store));
      const resolver = new Resolver(store, scope, who);
      const site = resolver.site(path);
      // No plan changes a directory that is named as itself, so there is nothing to hold.
      if (site.ending !== "self") {
        resolver.await([site.keys], "subtree");
        intent.paths.push(site.keys);
      }
      const entry = site.entry && store.entries.get(site.parent.id, site.key);
      return {
        kind: "claimed",
        site,
        newIno: wants === "newIno" ? store.totals.newIno() : undefined,
        cargo: wants === "cargo" && entry ? cargoOf(store, entry) : undefined,
      };
    });
  }

  prepare({ transaction, plan, tokens, cargo }: Prepare) {
    const store = this.#store;
    return this.#step<Prepared>(transaction, true, (intent, who) => {
      if (!intent.changes) {
        const isHeld = (path: readonly string[]) =>
          intent.paths.some((held) => held.join("/") === path.join("/"));
        const paths = plan.paths.filter((path) => !isHeld(path));
        store.locks.check(who, paths, "subtree");
        store.subscribers.recall(plan.paths, "name");
        for (const change of plan.changes) stage(store, change, { tokens, cargo });
        intent.paths.push(...paths);
        intent.changes = plan.changes;
      }
      return { kind: "prepared", range: store.range };
    });
  }

  /** Safe to repeat, and to hear before the messages that it ends. */
  finish(id: string, decision: Decision): void {
    const store = this.#store;
    const intent = this.#load(id);
    if (intent === "finished") return;
    const expires = recordExpiry(store.now(), store.now());
    store.db.transact(() => {
      for (const change of intent?.changes ?? []) {
        if (decision === "commit") apply(store, change);
        else unstage(store, change);
      }
      store.db.run("INSERT OR REPLACE INTO transactions VALUES (?, ?, NULL)", id, expires);
      store.db.wakeAt(expires);
    });
    store.locks.release(id);
  }

  sweep(): void {
    sweepExpired(this.#store.db, this.#store.now(), "transactions", "id");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#store.db, "transactions");
  }

  /** Lets `extend` add to the transaction's intent, and makes that durable before it answers. */
  #step<Vote>(
    { id, age, startedAt }: Transaction,
    holdsLocks: boolean,
    extend: (intent: Intent, who: Contender) => Vote,
  ): Vote | Reply | Promise<Vote | Reply> {
    const { db, locks } = this.#store;
    const who = { age, transactionId: id, holdsLocks };
    const attempt = () => {
      const intent = this.#load(id) ?? { age, paths: [] };
      if (intent === "finished" || !isTimely(this.#store.now(), startedAt)) {
        return busy("this attempt is over");
      }
      // Not even an attempt that names no path may start here during a handover.
      locks.check(who, WHOLE_TREE, "path");
      try {
        const vote = db.transact(() => {
          const vote = extend(intent, who);
          db.run(
            "INSERT OR REPLACE INTO transactions VALUES (?, NULL, ?)",
            id,
            JSON.stringify(intent),
          );
          return vote;
        });
        locks.hold(id, age, intent.paths);
        return vote;
      } catch (thrown) {
        return replyTo(thrown);
      }
    };
    return locks.whenFree<Vote | Reply>(who, attempt, (reply) => reply);
  }

  #load(id: string): Intent | "finished" | undefined {
    const query = "SELECT intent FROM transactions WHERE id = ?";
    const row = this.#store.db.first<{ intent: string | null }>(query, id);
    if (!row) return undefined;
    return row.intent === null ? "finished" : (JSON.parse(row.intent) as Intent);
  }
}

export function wrongShard({ range, baseDepth }: Store): Reply {
  return { kind: "wrongShard", ...range, baseDepth };
}
