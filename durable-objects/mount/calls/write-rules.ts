/** What a mount has to know of each operation that changes what its sources hold. */
import type { Arguments, Operation, OperationsWith } from "../../../protocol/wire/operations.ts";

type WrittenBack = OperationsWith<{ inMount: "write" | "remove" }>;

export interface WriteRule {
  /** The call keeps some of the file's bytes, so the mount needs its own copy of them first. */
  keepsBytes: boolean;
  /** What has to be listed first, if the path is a directory. */
  lists: "nothing" | "directory" | "tree";
  /** The size of the file afterwards, given its size now. */
  sizeAfter(size: number): number;
}

const NAME_ONLY: WriteRule = { keepsBytes: false, lists: "nothing", sizeAfter: () => 0 };

const RULES: { [Name in WrittenBack]: (args: Arguments<Name>, dataLength: number) => WriteRule } = {
  write({ position, upload, create, live }, dataLength) {
    const length = upload?.size ?? dataLength;
    return {
      keepsBytes:
        position !== "replace" && create !== "only" && (dataLength > 0 || !!upload || !!live),
      lists: "nothing",
      sizeAfter(size) {
        if (position === "replace") return length;
        return position === "append" ? size + length : Math.max(size, position + length);
      },
    };
  },
  truncate: ({ size }) => ({ keepsBytes: size > 0, lists: "nothing", sizeAfter: () => size }),
  rename: () => ({ keepsBytes: true, lists: "nothing", sizeAfter: (size) => size }),
  mkdir: () => NAME_ONLY,
  reserve: () => NAME_ONLY,
  unlink: () => NAME_ONLY,
  rmdir: () => ({ ...NAME_ONLY, lists: "directory" }),
  remove: () => ({ ...NAME_ONLY, lists: "tree" }),
};

/** It gives nothing for a call that changes no source. */
export function writeRuleOf(operation: Operation, dataLength: number): WriteRule | undefined {
  if (!Object.hasOwn(RULES, operation.op)) return undefined;
  return ruleOf(operation as Operation<WrittenBack>, dataLength);
}

function ruleOf<Name extends WrittenBack>({ op, args }: Operation<Name>, dataLength: number) {
  return RULES[op](args, dataLength);
}
