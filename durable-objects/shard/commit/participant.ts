import type { Keys } from "../../../protocol/model/keys.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Scope } from "../../../protocol/model/scope.ts";
import type { Reply } from "../../../protocol/wire/replies.ts";
import { shareOf } from "../../plans/changes.ts";
import { bytesOfRows, type InodeRows, requireMovable } from "../../plans/inode-rows.ts";
import type {
  Answers,
  Claim,
  Claimed,
  CommitAttempt,
  Committed,
  Decision,
  Planning,
  Prepare,
  Prepared,
  Question,
  Recheck,
  Renewed,
} from "../../plans/messages.ts";
import { hasPlanner, plannerFor } from "../../plans/planners.ts";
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
import type { Intent, Intents } from "./intents.ts";
import type { PlanRunner } from "./plan-runner.ts";

const COMMITTED: Committed = { kind: "committed" };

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
  transfer: Pick<InodeTransfer, "pack" | "hurry">;
  intents: Intents;
  plans: PlanRunner;
  newResolver: NewResolver;
}

/**
 * A shard's side of two-phase commit. It never asks, and decides only when it is told that every
 * other vote is in. Whatever it promises is stored as an intent before it answers, so its locks and
 * its vote survive a crash.
 */
export class Participant implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
    for (const [id, { age, paths }] of deps.intents.open()) deps.locks.hold(id, age, paths);
  }

  /** Resolves paths for the coordinator's planner, and locks them until the decision. */
  claim({ transaction, scope, paths, first, newInos, holder, planning }: Claim) {
    const { totals, entries, writeLocks, transfer, newResolver } = this.#deps;
    let moving: InodeRows[] = [];
    const extend = (intent: Intent, who: Contender) => {
      const resolve = newResolver(scope, who);
      moving = [];
      let bytes = 0;
      return this.#answerEach(paths, (question, position): Claimed => {
        const path = resolve.forPlan(question);
        // A path that ends in `/.` names no entry, so no plan changes it and it needs no lock.
        if (path.ending !== "self") {
          resolve.waitFor([path.keys], "subtree");
          writeLocks.requireFree(path.keys, holder, first);
          intent.paths.push(path.keys);
        }
        const entry = question.wantsCargo ? path.entry : undefined;
        const rows = entry && transfer.pack(entries.require(entry.ino));
        if (rows) {
          moving.push(rows);
          bytes += bytesOfRows(rows);
        }
        requireMovable(bytes, moving);
        const inos = Array.from({ length: position === 0 ? newInos : 0 }, () => totals.newIno());
        const claimed: Claimed = { kind: "claimed", site: path, cargo: rows, newInos: inos };
        if (!planning || !hasPlanner(planning.operation.op)) return claimed;
        return { ...claimed, planned: this.#planAndVote(intent, who, scope, planning, claimed) };
      });
    };
    // A refusal rolls the claim back, so its files are hurried afterwards.
    return whenAnswered(this.#extendIntent(transaction, !first, extend), () =>
      transfer.hurry(moving),
    );
  }

  /**
   * Locks the plan's paths and stages its changes. After a vote of yes, applying them cannot fail.
   */
  prepare(request: Prepare) {
    const { slots, locks, plans, intents } = this.#deps;
    const { transaction, plan, decides } = request;
    const unknown = plans.unknownKindIn(plan.changes);
    // The deploy that brought the new kind will reach this shard too, so the caller should try
    // again.
    if (unknown !== undefined)
      return busy(`shard ${slots.range.index} cannot apply "${unknown}" yet`);
    const answer = this.#extendIntent<Prepared | Committed>(transaction, true, (intent, who) => {
      const isAgent =
        !intent.changes &&
        decides?.every((slot) => slots.owns(slot)) &&
        intents.keepsDecisionOf(transaction.id);
      const vote = this.#vote(intent, who, request);
      if (!isAgent) return vote;
      plans.apply(plan.changes);
      return COMMITTED;
    });
    // The calls that waited for an agent's locks run only once its own call has stopped waiting.
    return whenAnswered(answer, (vote) => {
      if (vote === COMMITTED) locks.release(transaction.id);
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
   * prepare. It gives the decision that holds, which is an agent's own if it has committed.
   */
  finish(id: string, decision: Decision): Decision | undefined {
    const { db, locks, plans, intents } = this.#deps;
    const intent = intents.load(id);
    if (intent && "isFinished" in intent) return intent.decision;
    db.transact(() => {
      if (intent?.changes && decision === "commit") plans.apply(intent.changes);
      else if (intent?.changes) plans.unstage(intent.changes);
      intents.finish(id, decision, intent);
    });
    locks.release(id);
    return decision;
  }

  sweep(): void {
    sweepExpired(this.#deps.db, this.#deps.runtime.now(), "transactions", "id");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#deps.db, "transactions");
  }

  #planAndVote(intent: Intent, who: Contender, scope: Scope, planning: Planning, last: Claimed) {
    const { runtime, slots } = this.#deps;
    const { operation, data, earlier, newInos = last.newInos } = planning;
    intent.planned ??= { newInos, now: runtime.now() };
    const claims = { ...intent.planned, paths: [...earlier, last.site] };
    const plans = plannerFor(operation, { scope, data }).plan(claims);
    const plan = shareOf(plans, (slot) => slots.owns(slot));
    return { plans, vote: this.#vote(intent, who, { ...planning, plan }) };
  }

  /** A repeated message finds the changes stored, and only gets the same vote. */
  #vote(intent: Intent, who: Contender, share: Omit<Prepare, "transaction">): Prepared {
    const { slots, locks, plans } = this.#deps;
    const { plan, tokens, cargo } = share;
    if (!intent.changes) {
      const unlocked = new Map<string, Keys>();
      for (const keys of [...plan.paths, ...(plan.edited ?? [])]) unlocked.set(idOf(keys), keys);
      for (const held of intent.paths) unlocked.delete(idOf(held));
      locks.check(who, [...unlocked.values()], "subtree");
      plans.stage(plan, { tokens, arriving: cargo, isClaimed: true });
      intent.paths.push(...unlocked.values());
      intent.changes = plan.changes;
    }
    return { kind: "prepared", range: slots.range };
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
    const { db, runtime, locks, intents } = this.#deps;
    const who = { age, transactionId: id, holdsLocks };
    return this.#whenFree(who, () => {
      const stored = intents.load(id);
      if ((stored && "isFinished" in stored) || !isWithinRetryWindow(runtime.now(), startedAt)) {
        return busy("this attempt is over");
      }
      const intent = { ...stored, age, paths: [...(stored?.paths ?? [])] };
      const answer = db.transact(() => {
        const answer = extend(intent, who);
        if (answer === COMMITTED) intents.finish(id, "commit", stored);
        else if (intent.changes || intent.paths.length > 0) intents.save(id, intent);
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

/** Calls `then` before the answer leaves, and in the same turn if that did not have to wait. */
function whenAnswered<T>(answer: T | Promise<T>, then: (answer: T) => void): T | Promise<T> {
  const passOn = (found: T) => {
    then(found);
    return found;
  };
  return answer instanceof Promise ? answer.then(passOn) : passOn(answer);
}
