import { FsError } from "../../protocol/model/errors.ts";
import { errorReply, type Reply } from "../../protocol/wire/replies.ts";

/** Thrown to end a call with a reply that is no error, such as a redirect. */
export class EarlyReply {
  readonly reply: Reply;

  constructor(reply: Reply) {
    this.reply = reply;
  }
}

/** An EIO from a service behind the object. While that is only busy, the caller is told to wait. */
export class UpstreamError extends FsError {
  readonly isBusy: boolean;

  constructor(detail: string, isBusy: boolean) {
    super("EIO", detail);
    this.isBusy = isBusy;
  }
}

export function busy(reason: string): Reply {
  return { kind: "busy", reason };
}

/** The reply for what a call threw. Anything unforeseen is thrown on. */
export function replyTo(thrown: unknown): Reply {
  if (thrown instanceof EarlyReply) return thrown.reply;
  if (thrown instanceof UpstreamError && thrown.isBusy) {
    return { kind: "busy", reason: thrown.detail ?? "", code: thrown.code };
  }
  if (thrown instanceof FsError) return errorReply(thrown);
  throw thrown;
}
