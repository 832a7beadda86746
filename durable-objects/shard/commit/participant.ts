import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Reply } from "../../../protocol/wire/replies.ts";
import { bytesOfRows, type InodeRows, requireMovable } from "../../plans/inode-rows.ts";
import type {
  Answers,
  Claim,
  Claimed,
  CommitAttempt,
  Decision,
  Prepare,
  Prepared,
  Question,
  Recheck,
  Renewed,
} from "../../plans/messages.ts";
import { idOf } from "../../plans/transaction-steps.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import { nextExpiry, sweepExpired } from "../../platform/expiring-rows.ts";
import { busy, isEarlyReply, type Reporter, replyToFailure } from "../../rpc/early-reply.ts";
import { isWithinRetryWindow } from "../../rpc/receipts.ts";
import { renewRead } from "../features/transactions/observation.ts";
import type { Versions } from "../features/transactions/versions.ts";
import type { WriteLocks } from "../features/transactions/write-locks.ts";
import { type Contender, type PathLocks, WHOLE_TREE } from "../locks/path-locks.ts";
import type { NewResolver } from "../namespace/resolver.ts";
import type { Entries } from "../rows/entries.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { Totals } from "../rows/totals.ts";
import type { InodeTransfer } from "./inode-transfer.ts";
import { type Intent, Intents } from "./intents.ts";
import type { PlanRunner } from "./plan-runner.ts";

interface Deps {
  db: Database;
  runtime: Runtime;
  report: Reporter;
  slots: OwnedSlots;
  locks: PathLocks;
  totals: Pick<Totals, "newIno">;
  entries: Pick<Entries, "require">;
  writeLocks: Pick<WriteLocks, "requireFree">;
  versions: Pick<Versions, "leaseOf">;
  transfer: Pick<InodeTransfer, "pack">;
  plans: PlanRunner;
  newResolver: NewResolver;
}

/**
 * A shard's side of two-phase commit. It never asks and never decides: it waits to be told.
 * Whatever it promises is stored as an intent before it answers, so its locks and its vote survive
 * a crash.
 */
export class Participant implements AlarmTask {
  readonly #deps: Deps;
  readonly #intents: Intents;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#intents = new Intents(deps.db, deps.runtime);
    for (const [id, { age, paths }] of this.#intents.open()) deps.locks.hold(id, age, paths);
  }

  /** Resolves paths for the coordinator's planner, and locks them until the decision. */
  claim({ transaction, scope, paths, first, newInos, holder }: Claim) {
    const { totals, entries, writeLocks, transfer, newResolver } = this.#deps;
    return this.#extendIntent(transaction, !first, (intent, who) => {
      const resolve = newResolver(scope, who);
      const moving: InodeRows[] = [];
      let bytes = 0;
      return this.#answerEach(paths, ({ at, wantsCargo }, position): Claimed => {
        const path = resolve.forPlan(at);
        // A path that ends in `/.` names no entry, so no plan changes it and it needs no lock.
        if (path.ending !== "self") {
          resolve.waitFor([path.keys], "subtree");
          writeLocks.requireFree(path.keys, holder, first);
          intent.paths.push(path.keys);
        }
        const rows =
          wantsCargo && path.entry ? transfer.pack(entries.require(path.entry.ino)) : undefined;
        if (rows) moving.push(rows);
        if (rows) bytes += bytesOfRows(rows);
        requireMovable(bytes, moving);
        const inos = Array.from({ length: position === 0 ? newInos : 0 }, () => totals.newIno());
        return { kind: "claimed", site: path, cargo: rows, newInos: inos };
      });
    });
  }

  /**
   * Locks the plan's paths and stages its changes. After a vote of yes, applying them cannot fail.
   */
  prepare({ transaction, plan, tokens, cargo }: Prepare) {
    const { slots, locks, plans } = this.#deps;
    const unknown = plans.unknownKindIn(plan.changes);
    // The deploy that brought the new kind will reach this shard too, so the caller should try
    // again.
    if (unknown !== undefined)
      return busy(`shard ${slots.range.index} cannot apply "${unknown}" yet`);
    return this.#extendIntent<Prepared>(transaction, true, (intent, who) => {
      // A repeated message finds the changes stored, and only gets the same vote.
      if (!intent.changes) {
        const unlocked = new Map(
          [...plan.paths, ...(plan.edited ?? [])].map((it) => [idOf(it), it]),
        );
        for (const held of intent.paths) unlocked.delete(idOf(held));
        locks.check(who, [...unlocked.values()], "subtree");
        plans.stage(plan, { tokens, arriving: cargo, isClaimed: true });
        intent.paths.push(...unlocked.values());
        intent.changes = plan.changes;
      }
      return { kind: "prepared", range: slots.range };
    });
  }

  /** Checks what a user's transaction has read. It stores nothing and locks nothing. */
  recheck({ scope, reads, transaction }: Recheck) {
    const { runtime, versions, newResolver } = this.#deps;
    const who: Contender = transaction
      ? {
          age: transaction.age,
          transactionId: transaction.id,
          holdsLocks: true,
          isOnlyReading: true,
        }
      : { age: { since: runtime.now(), lane: "" } };
    return this.#whenFree(who, () => {
      const resolve = newResolver(scope, who);
      return this.#answerEach(reads, (read): Renewed => {
        return { kind: "renewed", ...renewRead(versions, resolve, read) };
      });
    });
  }

  /**
   * Carries out the decision. It is safe to repeat, and may arrive before the attempt's claim or
   * prepare.
   */
  finish(id: string, decision: Decision): void {
    const { db, locks, plans } = this.#deps;
    const intent = this.#intents.load(id);
    if (intent === "finished") return;
    db.transact(() => {
      if (intent?.changes && decision === "commit") plans.apply(intent.changes);
      else if (intent?.changes) plans.unstage(intent.changes);
      this.#intents.finish(id);
    });
    locks.release(id);
  }

  sweep(): void {
    sweepExpired(this.#deps.db, this.#deps.runtime.now(), "transactions", "id");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#deps.db, "transactions");
  }

  /**
   * Lets `extend` add to the attempt's intent, and stores that and takes its locks before it
   * answers.
   */
  #extendIntent<Found>(
    { id, age, startedAt }: CommitAttempt,
    holdsLocks: boolean,
    extend: (intent: Intent, who: Contender) => Found,
  ) {
    const { db, runtime, locks } = this.#deps;
    const who = { age, transactionId: id, holdsLocks };
    return this.#whenFree(who, () => {
      const intent = this.#intents.load(id) ?? { age, paths: [] };
      if (intent === "finished" || !isWithinRetryWindow(runtime.now(), startedAt)) {
        return busy("this attempt is over");
      }
      const answer = db.transact(() => {
        const answer = extend(intent, who);
        this.#intents.save(id, intent);
        return answer;
      });
      locks.hold(id, age, intent.paths);
      return answer;
    });
  }

  /** Runs `work` when no lock is in its way, and turns what it throws into a reply. */
  #whenFree<Found>(who: Contender, work: () => Found): Found | Reply | Promise<Found | Reply> {
    const { locks, report } = this.#deps;
    const attempt = () => {
      // Not even an attempt that names no path may start here while a split has paused the shard.
      locks.check(who, WHOLE_TREE, "path");
      try {
        return work();
      } catch (thrown) {
        return replyToFailure(thrown, report);
      }
    };
    return locks.whenFree<Found | Reply>(who, attempt, (reply) => reply);
  }

  /** A question that is for another shard gets its redirect, and holds up none of the others. */
  #answerEach<Asked extends Question, Found>(
    questions: readonly Asked[],
    answer: (question: Asked, position: number) => Found,
  ): Answers<Found> {
    const { slots } = this.#deps;
    const answers = questions.map((question, position) => {
      if (!slots.owns(question.slot)) return slots.wrongShard;
      try {
        return answer(question, position);
      } catch (thrown) {
        if (isEarlyReply(thrown, "elsewhere")) return thrown.reply;
        throw thrown;
      }
    });
    return { kind: "answers", answers };
  }
}
