/**
 * The operations that begin and end an upload inside a transaction. An upload's chunks go to R2 at
 * once, but no file refers to them before the commit.
 */
import type { Arguments, OperationsWith, Result } from "../../protocol/wire/operations.ts";
import type { Attempt } from "./attempt.ts";
import { type Request, writable } from "./operations.ts";

export type UploadOperation = OperationsWith<{ inTransaction: "upload" }>;

type Handler<Name extends UploadOperation> = (
  attempt: Attempt,
  request: Request,
  args: Arguments<Name>,
) => Result<Name> | Promise<Result<Name>>;

export const UPLOAD_HANDLERS: { [Name in UploadOperation]: Handler<Name> } = {
  async beginUpload(attempt, request, args) {
    const { directory } = await attempt.whenKnown(() => writable(request, args));
    return attempt.beginUpload(directory.slot);
  },

  // When the attempt ends, it aborts every upload that it has not committed.
  abortUpload: () => null,
};
