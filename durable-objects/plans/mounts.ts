import { FsError } from "../../protocol/model/errors.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { requireRoot, type Scope } from "../../protocol/model/scope.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Plan, ResolvedForPlan } from "./namespace.ts";

/** Makes a directory a mount point, or with no `site` an ordinary directory again. */
export function planAttach(
  { at, mount }: Pick<Arguments<"attach">, "at" | "mount">,
  scope: Scope,
  site?: ResolvedForPlan,
): Plan {
  requireRoot(scope);
  if (site && site.entry?.kind !== "directory")
    throw new FsError(site.entry ? "ENOTDIR" : "ENOENT");
  const { keys } = parsePath(at);
  return {
    changes: [{ kind: "attach", keys, mount, isAttached: !!site }],
    paths: [keys],
    slots: "all",
  };
}
