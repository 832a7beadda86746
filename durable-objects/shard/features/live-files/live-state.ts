/**
 * Live files, which are read while they are written. The writer holds a lease on the file and
 * renews it. If that runs out the file is broken, so that no reader takes a part of it for the
 * whole.
 */

import type { Entry } from "../../../../protocol/format/inode.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import type { LiveState } from "../../../../protocol/wire/results.ts";

type Writing = Omit<LiveState, "path">;

/**
 * The text of an entry's `live` column, which is part of the stored format: the writer's id, and
 * then the end of its lease, `closed` or `broken`. It stays until the next write, for slow
 * followers.
 */
export function encodeLiveState(writer: string, state: Writing["state"], now: number): string {
  return `${writer} ${state === "open" ? now + LIMITS.liveLeaseMs : state}`;
}

export function liveStateOf({ live }: Pick<Entry, "live">, now: number): Writing | undefined {
  if (live === null) return undefined;
  const [writer = "", end] = live.split(" ");
  const ms = Number(end) - now;
  if (ms > 0) return { writer, state: "open", ms };
  return { writer, state: end === "closed" ? "closed" : "broken", ms: 0 };
}

export function requireWriter(file: Entry | undefined, writer: string, now: number): asserts file {
  const writing = file && liveStateOf(file, now);
  if (writing?.writer !== writer) throw new FsError("EPIPE", "another has replaced the live file");
  if (writing.state !== "open") throw new FsError("EPIPE", "the writer was silent for too long");
}

/**
 * Refuses an edit in place. Replacing the file is allowed, and fails its writer and its followers.
 */
export function requireNotLive(file: Pick<Entry, "live"> | undefined, now: number): void {
  if (file && liveStateOf(file, now)?.state === "open") {
    throw new FsError("EBUSY", "the file is being written live");
  }
}
