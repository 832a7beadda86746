import type { ErrorCode } from "../../protocol/model/errors.ts";

/** Unlike `hasCode`, it also knows an error that has come over RPC, and so has lost its class. */
export function isCode(error: unknown, ...codes: (ErrorCode | `ERR_${string}`)[]): boolean {
  return codes.includes(Object(error).code);
}
