import { isMountSlot, type ShardMap } from "../../protocol/format/slots.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { Reply } from "../../protocol/wire/replies.ts";
import type { Answers, ParticipantStub, Question } from "../plans/messages.ts";
import { busy, EarlyReply } from "../rpc/early-reply.ts";

export const SHARD_TIMEOUT_MS = LIMITS.lockWaitMs + 5 * SECOND;

/**
 * The redirects that are allowed beyond one for each name of the path. After the first guess, each
 * redirect gets one name further, unless the tree is changing.
 */
const SPARE_HOPS = 8;

/** How to ask shards about a set of paths. */
interface Inquiry<Asked, Found extends { kind: string }> {
  /** The kind of a real answer. Any other kind is a redirect or a refusal. */
  kind: Found["kind"];
  /** It is called with the shards of each round, before they are asked. */
  before?(shards: number[]): void;
  ask(shard: ParticipantStub, questions: Asked[]): Promise<Answers<Found> | Reply | null>;
}

/**
 * How a coordinator reaches a volume's shards. It follows redirects, and corrects its shard map by
 * them. Any other refusal is thrown, and becomes the reply to the coordinator's caller.
 */
export class Shards {
  readonly map: ShardMap;
  readonly #runtime: Runtime;
  readonly #shard: (index: number) => ParticipantStub;

  constructor(runtime: Runtime, map: ShardMap, shard: (index: number) => ParticipantStub) {
    this.map = map;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  /** Calls one shard. A timeout, a failure or a deleted volume becomes a `busy` reply. */
  async ask<Vote>(index: number, call: (shard: ParticipantStub) => Promise<Vote | Reply | null>) {
    const reply = await within(this.#runtime, SHARD_TIMEOUT_MS, call(this.#shard(index))).catch(
      (error) => busy(`shard ${index} did not answer: ${messageOf(error)}`),
    );
    return reply ?? busy("the volume is being deleted");
  }

  /**
   * Asks the owner of each path, with one call for each shard in a round. A redirect corrects the
   * question's `slot` in place, and the question is asked again.
   */
  async askOwners<Asked extends Question, Found extends { kind: string }>(
    questions: readonly Asked[],
    inquiry: Inquiry<Asked, Found>,
  ): Promise<Found[]> {
    const answered = new Map<Asked, Found>();
    const depth = questions.reduce((most, { at }) => Math.max(most, at.split("/").length), 0);
    for (let hops = 0; answered.size < questions.length; hops++) {
      if (hops > depth + SPARE_HOPS) throw new EarlyReply(busy("the path keeps moving"));
      const open = questions.filter((question) => !answered.has(question));
      const batches = Map.groupBy(open, ({ slot }) => this.map.shardOf(slot));
      inquiry.before?.([...batches.keys()]);
      const calls = [...batches].map(async ([index, batch]) => {
        const reply = await this.ask(index, (shard) => inquiry.ask(shard, batch));
        if (reply.kind !== "answers") throw new EarlyReply(reply);
        for (const [position, question] of batch.entries()) {
          const answer = reply.answers[position];
          if (answer?.kind === inquiry.kind) answered.set(question, answer as Found);
          else this.#redirect(question, answer as Reply);
        }
      });
      await Promise.all(calls);
    }
    return questions.flatMap((question) => answered.get(question) ?? []);
  }

  #redirect(question: Question, reply: Reply): void {
    if (reply.kind === "elsewhere" && isMountSlot(reply.slot)) {
      throw new FsError("EXDEV", `${JSON.stringify(question.at)} is in a mount`);
    }
    if (reply.kind === "elsewhere") question.slot = reply.slot;
    else if (reply.kind === "wrongShard") this.map.learn(reply, reply.baseDepth);
    else throw new EarlyReply(reply);
  }
}
