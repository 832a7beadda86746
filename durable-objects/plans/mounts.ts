import { FsError } from "../../protocol/model/errors.ts";
import { parsePath } from "../../protocol/model/path.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";

/** Makes a directory a mount point, or with no `path` an ordinary directory again. */
export function planAttach({ at, mount }: Arguments<"attach">, path?: ResolvedForPlan): Plan {
  if (path && path.entry?.kind !== "directory")
    throw new FsError(path.entry ? "ENOTDIR" : "ENOENT");
  const { keys } = parsePath(at);
  return {
    changes: [{ kind: "attach", keys, mount, isAttached: !!path }],
    paths: [keys],
    slots: "all",
  };
}
