/** What the commands that look through trees make of their operands. */
import { messageOf } from "../../protocol/model/errors.ts";
import { toGlobs } from "../fs/walk/arguments.ts";
import type { Context } from "./context.ts";
import { UsageError } from "./output.ts";

/** With no operand, it is the token's folder. */
export function pathsOf({ identity, pathOf }: Context, operands: string[]): string[] {
  return operands.length > 0 ? operands.map(pathOf) : [identity.prefix];
}

export function globsOf(globs: string[] | undefined, flag: string) {
  return toGlobs(globs, flag).catch((error: unknown) => {
    throw new UsageError(messageOf(error));
  });
}
