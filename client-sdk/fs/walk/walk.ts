import type { Kind } from "../../../protocol/model/rules.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { type PathLike, toInteger, toOptions, toPath } from "../../node-api/arguments.ts";
import type { Router } from "../../routing/router.ts";
import type { Session } from "../../session/session.ts";
import { absolutePathOf, toGlobs } from "./arguments.ts";
import { inSteps } from "./in-steps.ts";
import { join } from "./listing.ts";
import { listTree } from "./tree.ts";

export interface WalkEntry {
  /** Absolute. */
  path: string;
  type: Kind;
  size: number;
  mtimeMs: number;
}

type ExcludeTest = (entry: Pick<WalkEntry, "path" | "type">) => boolean | Promise<boolean>;

export interface WalkOptions {
  /**
   * Globs or a test for what to leave out, with all that is below it. A glob with no `/` matches a
   * name at any depth. The shards apply globs, so those cost less than a test.
   */
  exclude?: string | readonly string[] | ExcludeTest | undefined;
  /** How many levels to give. With 1, only what is directly in the directory. */
  depth?: number | undefined;
  signal?: AbortSignal | undefined;
}

export async function* walk(
  session: Session,
  directory: PathLike,
  options: WalkOptions | undefined,
): AsyncGenerator<WalkEntry, void> {
  const path = toPath(directory);
  const settings = toOptions(options);
  const batches = batchesOf(session.router, path, settings);
  yield* inSteps(session, { syscall: "scandir", path }, batches, settings.signal);
}

async function* batchesOf(router: Router, path: string, { exclude, depth, signal }: WalkOptions) {
  const isExcluded = typeof exclude === "function" ? exclude : undefined;
  const globs = isExcluded ? undefined : await toGlobs(exclude, "options.exclude");
  const levels = depth === undefined || depth === Infinity ? undefined : toInteger(depth, "depth");
  const top = await absolutePathOf(router, path);
  const listings = listTree(router, path, {
    wants: "stats",
    depth: levels,
    exclude: globs,
    enters: async (below) => !(await isExcluded?.({ path: join(top, below), type: "directory" })),
    signal,
  });
  for await (const { below, stat, entries, isFirst } of listings) {
    const directory = join(top, below);
    const batch = stat && isFirst && below !== "" ? [entryOf(directory, stat)] : [];
    for (const { name, kind, stat } of entries) {
      // A subdirectory comes with its own listing, since only its owner has its attributes.
      if (!stat || kind === "directory") continue;
      const entry = entryOf(join(directory, name), stat);
      if (!isExcluded || !(await isExcluded({ path: entry.path, type: kind }))) batch.push(entry);
    }
    yield batch;
  }
}

function entryOf(path: string, { kind, size, mtime }: Stat): WalkEntry {
  return { path, type: kind, size, mtimeMs: mtime };
}
