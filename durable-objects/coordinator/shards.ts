import { FsError, messageOf } from "../../protocol/errors.ts";
import type { Reply } from "../../protocol/replies.ts";
import { type Runtime, within } from "../../protocol/runtime.ts";
import { isMountSlot, type ShardMap } from "../../protocol/slots.ts";
import { busy, Detour } from "../common/detour.ts";
import type { Answers, Participant, Question } from "../common/two-phase.ts";
import { SHARD_TIMEOUT_MS } from "./journal.ts";

/** Past the guess, each redirect gets one name further, unless the tree is changing. */
const SPARE_HOPS = 8;

interface Inquiry<Asked, Answer extends { kind: string }> {
  kind: Answer["kind"];
  /** Hears of each round's shards before they are asked. */
  before?(shards: number[]): void;
  ask(shard: Participant, questions: Asked[]): Promise<Answers<Answer> | Reply | null>;
}

/** How a coordinator reaches a volume's shards. What it throws is the reply to give. */
export class Shards {
  readonly map: ShardMap;
  readonly #runtime: Runtime;
  readonly #shard: (index: number) => Participant;

  constructor(runtime: Runtime, map: ShardMap, shard: (index: number) => Participant) {
    this.map = map;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  async ask<Vote>(index: number, call: (shard: Participant) => Promise<Vote | Reply | null>) {
    const reply = await within(this.#runtime, SHARD_TIMEOUT_MS, call(this.#shard(index))).catch(
      (error) => busy(`shard ${index} did not answer: ${messageOf(error)}`),
    );
    return reply ?? busy("the volume is being deleted");
  }

  /** Puts each question to its owner, in one call for each shard, and corrects each one's `slot`. */
  async askOwners<Asked extends Question, Answer extends { kind: string }>(
    questions: readonly Asked[],
    inquiry: Inquiry<Asked, Answer>,
  ): Promise<Answer[]> {
    const answered = new Map<Asked, Answer>();
    const depth = questions.reduce((most, { at }) => Math.max(most, at.split("/").length), 0);
    for (let hops = 0; answered.size < questions.length; hops++) {
      if (hops > depth + SPARE_HOPS) throw new Detour(busy("the path keeps moving"));
      const open = questions.filter((question) => !answered.has(question));
      const batches = Map.groupBy(open, ({ slot }) => this.map.shardOf(slot));
      inquiry.before?.([...batches.keys()]);
      const calls = [...batches].map(async ([index, batch]) => {
        const reply = await this.ask(index, (shard) => inquiry.ask(shard, batch));
        if (reply.kind !== "answers") throw new Detour(reply);
        for (const [position, question] of batch.entries()) {
          const answer = reply.answers[position];
          if (answer?.kind === inquiry.kind) answered.set(question, answer as Answer);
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
    else throw new Detour(reply);
  }
}
