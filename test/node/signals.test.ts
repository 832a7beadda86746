/** A signal travels as an errno, and has to come out of the SDK's decoders as its class again. */
import { expect, test } from "vitest";
import { outcomeOf } from "../../client-sdk/routing/router.ts";
import { failureOf } from "../../client-sdk/transport/http.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { parseCall } from "../../protocol/wire/calls.ts";
import type { OperationName } from "../../protocol/wire/operations.ts";
import { errorReply } from "../../protocol/wire/replies.ts";
import {
  UnknownMount,
  UnknownOperation,
  UnknownShard,
  UploadGone,
  UploadMisplaced,
  UploadNeeded,
} from "../../protocol/wire/signals.ts";

function thrownBy(work: () => unknown): FsError {
  try {
    work();
  } catch (error) {
    return error as FsError;
  }
  throw new Error("it threw nothing");
}

const asReplyTo = (op: OperationName, error: FsError) =>
  thrownBy(() => outcomeOf(op, { reply: errorReply(error) }));

const overHttp = ({ code, detail }: FsError) => failureOf(409, JSON.stringify({ code, detail }));

// The codes and details are spelled out, because released servers send exactly these.
const GONE = new FsError("ETIMEDOUT", "the upload has expired, or was finished already");

test.for([
  [new FsError("EMSGSIZE", "a reason"), UploadNeeded],
  [new FsError("EXDEV", "a reason"), UploadMisplaced],
  [GONE, UploadGone],
] as const)("%s is a signal in the reply to a write", ([sent, signal]) => {
  const revived = asReplyTo("write", sent);
  expect([revived.constructor, revived.message]).toEqual([signal, sent.message]);
});

test.for([
  [new FsError("ENXIO", "the volume has no shard 3"), UnknownShard],
  [new FsError("ESTALE", "the volume has no such mount"), UnknownMount],
  [GONE, UploadGone],
] as const)("%s is a signal in an HTTP error", ([sent, signal]) => {
  const revived = overHttp(sent);
  expect([revived.constructor, revived.message]).toEqual([signal, sent.message]);
});

test("an object's refusal of an operation that it lacks is a signal", () => {
  const sent = thrownBy(() => parseCall({ op: "fromTheFuture", args: {}, slot: 0 }));
  const revived = asReplyTo("removable", sent);
  expect([revived.constructor, revived.message]).toEqual([UnknownOperation, sent.message]);
});

test.for([
  new FsError("EXDEV", "it would leave its mount"),
  new FsError("ESTALE", "the object has changed in its source"),
  new FsError("ENOTSUP", "a bucket has no symlinks"),
  new FsError("ETIMEDOUT"),
])("%s stays an ordinary error", (sent) => {
  expect(asReplyTo("rename", sent).constructor).toBe(FsError);
  expect(overHttp(sent).constructor).toBe(FsError);
});
