/** Removes the versions that a request has seen, and nothing that has been written since. */
import { inParallel } from "../../../client-sdk/concurrency/task-group.ts";
import type { Router } from "../../../client-sdk/routing/router.ts";
import { childOf } from "../../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import type { Planned } from "./plan.ts";

export interface Version {
  path: string;
  /** A folder has no etag. */
  etag: string | undefined;
}

export interface Failure {
  path: string;
  error: unknown;
}

/** As many as a mount takes in one frame. */
export const CALLS_AT_ONCE = 16;

export function versionsIn({ etag, members }: Planned, path: string): Version[] {
  return [{ path, etag }, ...members.flatMap((it) => versionsIn(it, childOf(path, it.name)))];
}

/** A file that has changed stays, with its folders, as if it had been written just afterwards. */
export async function removeVersions(
  router: Router,
  versions: readonly Version[],
): Promise<Failure[]> {
  const failures: Failure[] = [];
  const remove = async ({ path, etag }: Version) => {
    // Each failure can take as long as the retries last.
    if (failures.length >= CALLS_AT_ONCE) return;
    try {
      if (etag === undefined) await router.call("rmdir", path, {});
      else await router.call("unlink", path, { ifMatch: etag });
    } catch (error) {
      if (hasCode(error, "EPRECONDITION", "ENOTEMPTY", "ENOENT", "ENOTDIR", "EISDIR")) return;
      failures.push({ path, error });
    }
  };
  const files = versions.filter(({ etag }) => etag !== undefined);
  const folders = versions.filter(({ etag }) => etag === undefined);
  for (const round of [files, ...byDepth(folders).reverse()]) {
    await inParallel(round, CALLS_AT_ONCE, remove);
  }
  return failures;
}

/** In groups, the shallowest first. */
export function byDepth<Item extends { path: string }>(items: readonly Item[]): Item[][] {
  const groups = Map.groupBy(items, ({ path }) => path.split("/").length);
  return [...groups].sort(([a], [b]) => a - b).map(([, group]) => group);
}
