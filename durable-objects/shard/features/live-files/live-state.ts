/** Files that are read while they are written. The writer holds a lease, and renews it. */

import type { Entry } from "../../../../protocol/format/inode.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import type { LiveState } from "../../../../protocol/wire/results.ts";

type Writing = Omit<LiveState, "path">;

/** It stays after the end, until something else changes the bytes, so a slow follower can tell. */
export function liveMark(writer: string, state: "open" | "closed" | "broken", now: number): string {
  return `${writer} ${state === "open" ? now + LIMITS.liveLeaseMs : state}`;
}

export function liveStateOf({ live }: Pick<Entry, "live">, now: number): Writing | undefined {
  if (live === null) return undefined;
  const [writer = "", end] = live.split(" ");
  const ms = Number(end) - now;
  if (ms > 0) return { writer, state: "open", ms };
  return { writer, state: end === "closed" ? "closed" : "broken", ms: 0 };
}

export function requireWriter(file: Pick<Entry, "live"> | undefined, writer: string, now: number) {
  const writing = file && liveStateOf(file, now);
  if (writing?.writer !== writer) throw new FsError("EPIPE", "another has replaced the live file");
  if (writing.state !== "open") throw new FsError("EPIPE", "the writer was silent for too long");
}

/** For a change in place. Replacing the file is allowed, and fails its writer and its followers. */
export function requireNotLive(file: Pick<Entry, "live"> | undefined, now: number): void {
  if (file && liveStateOf(file, now)?.state === "open") {
    throw new FsError("EBUSY", "the file is being written live");
  }
}
