import { FsError } from "../../protocol/errors.ts";
import type { Arguments } from "../../protocol/operations.ts";
import { parsePath } from "../../protocol/path.ts";
import { requireRoot, type Scope } from "../../protocol/scope.ts";
import type { Plan, Site } from "./plans.ts";

/** Makes a directory a mount point, or with no `site` an ordinary directory again. */
export function planAttach(
  { at, mount }: Pick<Arguments<"attach">, "at" | "mount">,
  scope: Scope,
  site?: Site,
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
