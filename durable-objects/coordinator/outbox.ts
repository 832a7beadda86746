import { KiB } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { bytesOfRows, type InodeRows } from "../plans/inode-rows.ts";
import type { BatchingStub, Message, ParticipantStub } from "../plans/messages.ts";

const MAX_MESSAGES = 32;
/** A message with more than this goes alone, so that a batch stays far below the size of a call. */
const SMALL = { cargoBytes: 64 * KiB, changes: 8 };

interface Letter {
  message: Message;
  /** Sends it by a call of its own, which may wait for locks. */
  sendAlone(): Promise<unknown>;
  resolve(answer: unknown): void;
}

interface Deps {
  runtime: Runtime;
  shard(index: number): BatchingStub;
  /** Whether other attempts are under way, whose messages are worth waiting for. */
  isBusy(): boolean;
}

/**
 * Gathers the messages that concurrent attempts have for one shard into one call. That saves the
 * shard a request and a commit for each. The messages of a lone attempt leave in the same turn.
 */
export class Outbox {
  readonly #deps: Deps;
  readonly #queues = new Map<number, Letter[]>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  to(index: number): ParticipantStub {
    const shard = () => this.#deps.shard(index);
    return {
      claim: (claim) => this.#send(index, { claim }, () => shard().claim(claim)),
      prepare: (prepare) => this.#send(index, { prepare }, () => shard().prepare(prepare)),
      finish: (...finish) => this.#send(index, { finish }, () => shard().finish(...finish)),
      recheck: (request) => shard().recheck(request),
    };
  }

  #send<Answer>(index: number, message: Message, sendAlone: () => Promise<Answer>) {
    if (this.#queues.size === 0) this.#sendSoon();
    const queue = this.#queues.get(index) ?? [];
    this.#queues.set(index, queue);
    return new Promise<Answer>((resolve) => {
      queue.push({ message, sendAlone, resolve: resolve as Letter["resolve"] });
    });
  }

  /**
   * Nothing leaves at once. The journal's row is written when the frame's calls have all begun, and
   * the runtime holds a message back only for the writes that came before it.
   */
  #sendSoon(): void {
    const { runtime, isBusy } = this.#deps;
    queueMicrotask(() => (isBusy() ? runtime.after(0, () => this.#sendAll()) : this.#sendAll()));
  }

  #sendAll(): void {
    for (const [index, queue] of this.#queues) {
      const small: Letter[] = [];
      for (const letter of queue) {
        if (isSmall(letter.message)) small.push(letter);
        else void this.#sendBatch(index, [letter]);
      }
      while (small.length > 0) void this.#sendBatch(index, small.splice(0, MAX_MESSAGES));
    }
    this.#queues.clear();
  }

  async #sendBatch(index: number, letters: Letter[]): Promise<void> {
    const messages = letters.map(({ message }) => message);
    try {
      const answers = letters.length > 1 ? await this.#deps.shard(index).answerAll(messages) : [];
      for (const [position, { resolve, sendAlone }] of letters.entries()) {
        const answered = answers[position];
        resolve(answered ? answered.answer : sendAlone());
      }
    } catch (error) {
      // A shard on an older release has no such method, which the runtime reports by a TypeError.
      const isUnknown = error instanceof TypeError;
      for (const it of letters) it.resolve(isUnknown ? it.sendAlone() : Promise.reject(error));
    }
  }
}

function isSmall({ claim, prepare }: Message): boolean {
  const isLight = (cargo: readonly InodeRows[] = []) =>
    cargo.every((rows) => bytesOfRows(rows) <= SMALL.cargoBytes);
  if (claim) return claim.paths.length === 1 && isLight(claim.planning?.cargo);
  const { changes = [] } = prepare?.plan ?? {};
  const writesFiles = changes.some(({ kind }) => kind === "putFile");
  return changes.length <= SMALL.changes && !writesFiles && isLight(prepare?.cargo);
}
