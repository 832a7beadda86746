import { FsError } from "../../../protocol/model/errors.ts";
import { type Runtime, sleep } from "../../../protocol/model/runtime.ts";
import type { DirtyPaths } from "../state/dirty.ts";

const POLL_MS = { first: 5, most: 250 };

/** Resolves when what a path holds now is in its sources, or throws EIO if its write-back fails. */
export async function flushPath(dirty: DirtyPaths, runtime: Runtime, path: string): Promise<void> {
  if (!dirty.find(path)) return;
  // A write-back that is under way may have begun before the last write, so it can take two.
  for (let rounds = 0; rounds < 2; rounds++) {
    const { since } = dirty.find(path) ?? {};
    dirty.makeDueBelow(path);
    dirty.makeDue(path);
    for (let ms = POLL_MS.first; ; ms = Math.min(2 * ms, POLL_MS.most)) {
      const row = dirty.find(path);
      if (!row) return;
      if (row.failures > 0)
        throw new FsError("EIO", `it is durable here, but not written back: ${row.error}`);
      if (row.since !== since) break;
      await sleep(runtime, ms);
    }
  }
}
