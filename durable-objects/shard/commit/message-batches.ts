/** Answers the messages that a coordinator has gathered into one call. */
import { MiB } from "../../../protocol/model/limits.ts";
import { bytesOfRows } from "../../plans/inode-rows.ts";
import type { BatchAnswer, Message } from "../../plans/messages.ts";
import type { RedoLog } from "../../platform/redo-log.ts";
import type { Participant } from "./participant.ts";

/** Once the answers carry this many bytes of moving files, the remaining claims are put off. */
const MAX_CARGO_BYTES = 4 * MiB;

/**
 * A message that has to wait gets no answer, since the lock's holder may have its own answer in
 * this batch. The coordinator sends it again by itself, and so it does one that has failed.
 */
export function answerAll(
  participant: Participant,
  redo: Pick<RedoLog, "batch">,
  messages: readonly Message[],
): BatchAnswer[] {
  let cargoBytes = 0;
  const answerTo = ({ claim, prepare, finish }: Message) => {
    if (finish) return participant.finish(...finish);
    if (prepare) return participant.prepare(prepare);
    return claim && cargoBytes < MAX_CARGO_BYTES ? participant.claim(claim) : PUT_OFF;
  };
  const answerOne = (message: Message): BatchAnswer => {
    try {
      const answer = answerTo(message);
      if (answer instanceof Promise) return void answer.catch(() => {});
      for (const claimed of typeof answer === "object" && "answers" in answer
        ? answer.answers
        : []) {
        if (claimed.kind === "claimed" && claimed.cargo) cargoBytes += bytesOfRows(claimed.cargo);
      }
      return { answer };
    } catch {
      return undefined;
    }
  };
  return redo.batch(() => messages.map(answerOne));
}

const PUT_OFF = Promise.resolve(undefined);
