/** The ways in which a call ends before its handler returns, and the reply that each becomes. */

import { FsError } from "../../protocol/model/errors.ts";
import { InvariantError } from "../../protocol/model/invariant.ts";
import { errorReply, type Reply } from "../../protocol/wire/replies.ts";

/** Hears of a failure that is no fault of the caller's, or that has no caller. */
export type Reporter = (what: string, error: unknown) => void;

/** Thrown to end a call with a ready-made reply: a redirect, say, or another object's refusal. */
export class EarlyReply {
  readonly reply: Reply;

  constructor(reply: Reply) {
    this.reply = reply;
  }
}

/** An EIO from a service behind the object. If that is only busy, the caller is told to wait. */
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

export function isEarlyReply(thrown: unknown, kind: Reply["kind"]): thrown is EarlyReply {
  return thrown instanceof EarlyReply && thrown.reply.kind === kind;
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

/** As `replyTo`, but a broken invariant is reported and fails the call, since no retry will mend it. */
export function replyToFailure(thrown: unknown, report: Reporter): Reply {
  if (!(thrown instanceof InvariantError)) return replyTo(thrown);
  report("a call failed", thrown);
  return errorReply(new FsError("EIO", thrown.message));
}
