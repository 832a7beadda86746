/** `mkdir -p`: in one change where the server can do that, and otherwise a level at a time. */
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { Router } from "../routing/router.ts";

/** An absolute path with no `.`, `..` or empty name, so that its text shows its ancestors. */
const PLAIN = /^(?:\/(?!\.\.?(?:\/|$))[^/]+)+$/;

/** Gives the first directory that it had to make, as `path` spells it, and adds each to `made`. */
export async function makeDirectories(
  router: Router,
  path: string,
  mode: number,
  made: string[] = [],
): Promise<string | undefined> {
  const levels = PLAIN.test(path) ? await makeAtOnce(router, path, mode) : undefined;
  if (levels === undefined) await makeOneByOne(router, path, mode, made);
  else made.push(...lastLevelsOf(path, levels));
  return made[0];
}

/**
 * Gives how many directories it has made, or nothing if it was refused. That happens at symlinks,
 * in mounts and transactions, and on an older server. Single calls then do it, or find the error.
 */
async function makeAtOnce(router: Router, path: string, mode: number) {
  try {
    return (await router.call("mkdirs", path, { mode })).value ?? 0;
  } catch (error) {
    if (!(error instanceof FsError) || error.code === "ETIMEDOUT") throw error;
    return undefined;
  }
}

/** The path and its nearest ancestors, from the top down. A sub's root can be among them. */
function lastLevelsOf(path: string, count: number): string[] {
  const levels: string[] = [];
  for (let level = path; levels.length < count; level = parentOf(level)) levels.unshift(level);
  return levels;
}

/** It goes up to the deepest directory that exists, and then makes the others on the way down. */
async function makeOneByOne(router: Router, path: string, mode: number, made: string[]) {
  const pending = [path];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    try {
      await router.call("mkdir", next, { mode });
      made.push(next);
    } catch (error) {
      // Even the root can be missing, if it is that of a `sub`.
      if (hasCode(error, "ENOENT") && next !== "/" && next !== "")
        pending.push(next, parentOf(next));
      else if (hasCode(error, "EEXIST")) await requireDirectory(router, next, pending.length > 0);
      else throw error;
    }
  }
}

function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/"))) || "/";
}

async function requireDirectory(router: Router, path: string, isOnTheWay: boolean) {
  try {
    const { value } = await router.call("stat", path, { follow: true });
    if (value.kind !== "directory") throw new FsError("EEXIST");
  } catch (error) {
    throw isOnTheWay && hasCode(error, "EEXIST", "ENOENT") ? new FsError("ENOTDIR") : error;
  }
}
