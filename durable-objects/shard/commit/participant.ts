import type { Reply } from "../../../protocol/wire/replies.ts";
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
import { nextExpiry, sweepExpired } from "../../platform/expiring-rows.ts";
import { busy, EarlyReply, replyTo } from "../../rpc/early-reply.ts";
import { isTimely } from "../../rpc/receipts.ts";
import { renew } from "../features/transactions/observation.ts";
import type { Contender } from "../locks/path-locks.ts";
import { Resolver } from "../namespace/resolver.ts";
import { WHOLE_TREE } from "../rows/split-phase.ts";
import type { Store } from "../wiring.ts";
import { apply, cargoBytes, cargoOf, requireLightCargo, stage, unstage } from "./change-kinds.ts";
import { type Intent, Intents } from "./intents.ts";

/** A shard's side of two-phase commit. It never asks and never decides: it waits to be told. */
export class Participant {
  readonly #store: Store;
  readonly #intents: Intents;

  constructor(store: Store) {
    this.#store = store;
    this.#intents = new Intents(store);
    for (const [id, { age, paths }] of this.#intents.open()) store.locks.hold(id, age, paths);
  }

  claim({ transaction, scope, paths, first, newInos, holder }: Claim) {
    const store = this.#store;
    return this.#step(transaction, !first, (intent, who) => {
      const resolver = new Resolver(store, scope, who);
      let bytes = 0;
      return this.#answerEach(paths, ({ at, wantsCargo }, position): Claimed => {
        const site = resolver.site(at);
        // No plan changes a directory that is named as itself, so there is nothing to hold.
        if (site.ending !== "self") {
          resolver.await([site.keys], "subtree");
          store.writeLocks.requireFree(site.keys, holder, first);
          intent.paths.push(site.keys);
        }
        const entry = wantsCargo && site.entry && store.entries.get(site.parent.id, site.key);
        const cargo = entry ? cargoOf(store, entry) : undefined;
        bytes += cargoBytes([cargo]);
        requireLightCargo(bytes);
        const inos = Array.from({ length: position ? 0 : newInos }, () => store.totals.newIno());
        return { kind: "claimed", site, cargo, newInos: inos };
      });
    });
  }

  prepare({ transaction, plan, tokens, cargo }: Prepare) {
    const store = this.#store;
    return this.#step<Prepared>(transaction, true, (intent, who) => {
      if (!intent.changes) {
        const paths = new Map([...plan.paths, ...(plan.edited ?? [])].map((p) => [p.join("/"), p]));
        for (const held of intent.paths) paths.delete(held.join("/"));
        store.locks.check(who, [...paths.values()], "subtree");
        stage(store, plan, { tokens, cargo });
        intent.paths.push(...paths.values());
        intent.changes = plan.changes;
      }
      return { kind: "prepared", range: store.range };
    });
  }

  recheck({ scope, reads, transaction }: Recheck) {
    const store = this.#store;
    const who: Contender = transaction
      ? { age: transaction.age, transactionId: transaction.id, holdsLocks: true, isLooking: true }
      : { age: { since: store.now(), lane: "" } };
    return this.#whenFree(who, () => {
      const resolver = new Resolver(store, scope, who);
      return this.#answerEach(reads, (read): Renewed => {
        return { kind: "renewed", ...renew(store, resolver, read) };
      });
    });
  }

  /** Safe to repeat, and to hear before the messages that it ends. */
  finish(id: string, decision: Decision): void {
    const store = this.#store;
    const intent = this.#intents.load(id);
    if (intent === "finished") return;
    store.db.transact(() => {
      for (const change of intent?.changes ?? []) {
        if (decision === "commit") apply(store, change);
        else unstage(store, change);
      }
      this.#intents.finish(id);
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
    { id, age, startedAt }: CommitAttempt,
    holdsLocks: boolean,
    extend: (intent: Intent, who: Contender) => Vote,
  ) {
    const { db, locks } = this.#store;
    const who = { age, transactionId: id, holdsLocks };
    return this.#whenFree(who, () => {
      const intent = this.#intents.load(id) ?? { age, paths: [] };
      if (intent === "finished" || !isTimely(this.#store.now(), startedAt)) {
        return busy("this attempt is over");
      }
      const vote = db.transact(() => {
        const vote = extend(intent, who);
        this.#intents.save(id, intent);
        return vote;
      });
      locks.hold(id, age, intent.paths);
      return vote;
    });
  }

  #whenFree<Vote>(who: Contender, work: () => Vote): Vote | Reply | Promise<Vote | Reply> {
    const { locks } = this.#store;
    const attempt = () => {
      // Not even an attempt that names no path may start here during a handover.
      locks.check(who, WHOLE_TREE, "path");
      try {
        return work();
      } catch (thrown) {
        return replyTo(thrown);
      }
    };
    return locks.whenFree<Vote | Reply>(who, attempt, (reply) => reply);
  }

  /** A question that is for another shard gets its redirect, and holds up none of the others. */
  #answerEach<Asked extends Question, Answer>(
    questions: readonly Asked[],
    answer: (question: Asked, position: number) => Answer,
  ): Answers<Answer> {
    const answers = questions.map((question, position) => {
      if (!this.#store.owns(question.slot)) return wrongShard(this.#store);
      try {
        return answer(question, position);
      } catch (thrown) {
        if (thrown instanceof EarlyReply && thrown.reply.kind === "elsewhere") return thrown.reply;
        throw thrown;
      }
    });
    return { kind: "answers", answers };
  }
}

export function wrongShard({ range, baseDepth }: Store): Reply {
  return { kind: "wrongShard", ...range, baseDepth };
}
