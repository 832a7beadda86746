import type { MountStatus } from "../../protocol/wire/mounts.ts";
import type { Database } from "../platform/database.ts";
import type { MountConfig } from "./state/config.ts";
import type { Conflicts } from "./state/conflicts.ts";
import type { DirtyRow } from "./state/dirty.ts";
import type { Summaries } from "./state/summaries.ts";

/** How many dirty paths, and how many failures, the status names. */
const LISTED = 100;

interface Deps {
  db: Pick<Database, "all" | "value">;
  config: MountConfig;
  summaries: Pick<Summaries, "isTrusted">;
  conflicts: Pick<Conflicts, "all">;
}

/**
 * What `durafs mount status` shows. It is null before the mount is set up, and after an unmount.
 */
export function statusOf({ db, config, summaries, conflicts }: Deps): MountStatus | null {
  const { state, sources } = config;
  if (!state.settings) return null;
  const count = (condition: string) =>
    db.value<number>(`SELECT count(*) FROM dirty WHERE ${condition}`) ?? 0;
  const oldest = (condition: string) =>
    db.all<DirtyRow>(
      `SELECT path, error FROM dirty WHERE ${condition} ORDER BY since LIMIT ${LISTED}`,
    );
  return {
    path: config.fullPath(""),
    settings: state.settings,
    sources: sources.all.map(({ name }) => ({
      name,
      isDraining: state.draining.includes(name),
      hasSummary: summaries.isTrusted(name),
      ...sources.healthOf(name),
    })),
    dirty: count("true"),
    dirtyPaths: oldest("true").map(({ path }) => config.fullPath(path)),
    failing: count("error IS NOT NULL"),
    failures: oldest("error IS NOT NULL").map(({ path, error }) => ({
      path: config.fullPath(path),
      error: error ?? "",
    })),
    conflicts: conflicts.all().map(({ path, error, time }) => ({
      path: config.fullPath(path),
      error,
      time: new Date(time).toISOString(),
    })),
    isWalking: state.walkDue !== undefined,
  };
}
