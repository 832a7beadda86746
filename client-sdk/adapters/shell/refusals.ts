/**
 * Why a layer did not answer. EACCES has several causes, and only its detail tells them apart. A
 * token that is wrong or revoked matches nothing here, so it always comes out as an error.
 */
import { isCode } from "../../node-api/error-codes.ts";

const detailOf = (error: unknown) => (isCode(error, "EACCES") ? String(Object(error).detail) : "");

/** The token is good, but for another folder. */
export function isOutOfReach(error: unknown): boolean {
  return detailOf(error).includes("outside");
}

/** The folder that the token does reach, if the error names it. */
export function reachOf(error: unknown): string | undefined {
  const [, quoted] = /reach only ("(?:[^"\\]|\\.)*")/.exec(detailOf(error)) ?? [];
  return quoted && JSON.parse(quoted);
}

export function isUnwritable(error: unknown): boolean {
  return isOutOfReach(error) || isCode(error, "EROFS") || detailOf(error).includes("read-only");
}

/** There is nothing to be seen at the path. */
export function isAbsent(error: unknown): boolean {
  // just-bash's own errors have their code only in the message.
  const code = Object(error).code ?? String(Object(error).message).split(":")[0];
  return isCode({ code }, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG") || isOutOfReach(error);
}

/** Whether a look finds something. Any other failure is thrown. */
export async function finds(look: Promise<unknown>): Promise<boolean> {
  try {
    await look;
    return true;
  } catch (error) {
    if (isAbsent(error)) return false;
    throw error;
  }
}
