import type { ErrorCode } from "../../protocol/model/errors.ts";

/** By its `code` alone: an error that has crossed RPC, or comes from another copy of the SDK, is no `FsError`. */
export function isCode(error: unknown, ...codes: (ErrorCode | `ERR_${string}`)[]): boolean {
  return codes.includes(Object(error).code);
}
