import { FsError } from "../../protocol/errors.ts";
import type { Arguments } from "../../protocol/operations.ts";
import { parsePath } from "../../protocol/path.ts";
import type { Scope } from "../../protocol/scope.ts";
import type { Plan, Site } from "./plans.ts";

/** Makes a directory a mount point, or with no `site` an ordinary directory again. */
export function planAttach(
  { at, mount }: Pick<Arguments<"attach">, "at" | "mount">,
  scope: Scope,
  site?: Site,
): Plan {
  if (scope.token || scope.volumeId || scope.prefix.length > 0) {
    throw new FsError("EACCES", "this takes the root secret");
  }
  if (site && site.entry?.kind !== "directory")
    throw new FsError(site.entry ? "ENOTDIR" : "ENOENT");
  const { keys } = parsePath(at);
  return {
    changes: [{ kind: "attach", keys, mount, isAttached: !!site }],
    paths: [keys],
    slots: "all",
  };
}
