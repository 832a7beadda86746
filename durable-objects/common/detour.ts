import { FsError } from "../../protocol/errors.ts";
import { errorReply, type Reply } from "../../protocol/replies.ts";

/** Thrown to end a call with a reply that is no error, such as a redirect. */
export class Detour {
  readonly reply: Reply;

  constructor(reply: Reply) {
    this.reply = reply;
  }
}

export function busy(reason: string): Reply {
  return { kind: "busy", reason };
}

/** The reply for what a call threw. Anything unforeseen is thrown on. */
export function replyTo(thrown: unknown): Reply {
  if (thrown instanceof Detour) return thrown.reply;
  if (thrown instanceof FsError) return errorReply(thrown);
  throw thrown;
}
