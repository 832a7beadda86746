/** What `mv` does: a rename, or where a mount has none, a copy and then a removal. */
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { inParallel } from "../../concurrency/task-group.ts";
import type { Router } from "../../routing/router.ts";
import type { Session } from "../../session/session.ts";
import { planMove } from "./plan.ts";
import { type Original, Relocation } from "./relocation.ts";
import { CALLS_AT_ONCE } from "./survey.ts";

export interface MoveOptions {
  /** Replace what a `rename` would, or else fail with EEXIST. Default: true. */
  overwrite?: boolean | undefined;
  /** Stops a move that is still copying, and takes its copies back. */
  signal?: AbortSignal | undefined;
}

export async function move(
  session: Session,
  source: string,
  destination: string,
  { overwrite, signal }: MoveOptions,
): Promise<void> {
  const { router } = session;
  const rule = overwrite ? {} : ({ replace: "nothing" } as const);
  signal?.throwIfAborted();
  try {
    return await router.rename(source, destination, rule);
  } catch (error) {
    if (!hasCode(error, "EXDEV")) throw error;
  }
  const plan = await planMove(router, [source, destination], rule, signal);
  if (!plan) return;
  await removeOriginals(router, await new Relocation(session, plan, signal).run());
}

/**
 * Removes only the versions that were copied, and no directory that has anything left in it. So
 * what was written meanwhile stays, and so does an object that is the copy as well as the original.
 */
async function removeOriginals(router: Router, rounds: Original[][]): Promise<void> {
  let first: { path: string; error: FsError } | undefined;
  const remove = async ({ path, etag }: Original) => {
    try {
      if (etag === undefined) await router.call("rmdir", path, {});
      else await router.call("unlink", path, { ifMatch: etag });
    } catch (error) {
      if (!(error instanceof FsError) || hasCode(error, "ETIMEDOUT")) throw error;
      first ??= { path, error };
    }
  };
  for (const round of rounds) await inParallel(round, CALLS_AT_ONCE, remove);
  if (!first) return;
  const { code, detail } = first.error;
  const outcome = `the copy is whole, but ${JSON.stringify(first.path)} was not removed`;
  throw new FsError(code, detail ? `${outcome}: ${detail}` : outcome);
}
