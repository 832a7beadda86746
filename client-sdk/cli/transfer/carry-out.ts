import { CHUNK_BYTES } from "../../../protocol/chunks.ts";
import { hasCode } from "../../../protocol/errors.ts";
import { Crew } from "../../crew.ts";
import { Semaphore } from "../../semaphore.ts";
import type { Output } from "../output.ts";
import { ProgressBar } from "../progress.ts";
import type { Step } from "./plan.ts";
import { type Direction, PERMISSION_BITS } from "./side.ts";

export interface Change {
  action: "copy" | "link" | "mkdir" | "delete";
  /** At the destination. */
  path: string;
  bytes?: number;
}

/** Each of these holds several chunks in memory. */
const LARGE_FILES_AT_ONCE = 4;
const OWNER_BITS = 0o700;

/** What the steps would change, in order. */
export function* changesOf(steps: Step[]): Generator<Change> {
  for (const step of steps) {
    for (const { path } of step.removals) yield { action: "delete", path };
    if (step.action !== "enter") yield changeOf(step, step.action);
    yield* changesOf(step.below);
  }
}

/** Takes the steps, `jobs` at a time, and tells which changes it made. */
export async function carryOut(steps: Step[], direction: Direction, jobs: number, output: Output) {
  const { from, to, copyFile } = direction;
  const copies = [...changesOf(steps)].filter(({ action }) => action === "copy");
  const bar = new ProgressBar({ files: copies.length, bytes: bytesOf(copies) });
  const crew = new Crew(jobs, undefined);
  const largeFiles = new Semaphore(LARGE_FILES_AT_ONCE);
  const made: Change[] = [];

  async function takeAll(all: Step[]): Promise<void> {
    for (const step of all) await crew.share(() => take(step).catch(report));
  }

  /** If a directory cannot be made, nothing is written below it: a symlink may have its name. */
  async function take(step: Step): Promise<void> {
    const { action, source, destination, item } = step;
    for (const { path, isDirectory } of step.removals) {
      await to.remove(path, isDirectory);
      made.push({ action: "delete", path });
    }
    if (action === "copy")
      await (item.size > CHUNK_BYTES ? largeFiles.run(() => copy(step)) : copy(step));
    if (action === "link") await to.symlink(await from.readlink(source), destination);
    if (action === "mkdir") {
      const { mode } = (await from.look(source, true)) ?? item;
      await to.makeDirectory(destination, (mode & PERMISSION_BITS) | OWNER_BITS);
    }
    if (action !== "enter") made.push(changeOf(step, action));
    await takeAll(step.below);
  }

  async function copy({ source, destination }: Step): Promise<void> {
    let counted = 0;
    await copyFile(source, destination, (bytes) => {
      bar.bytes += bytes - counted;
      counted = bytes;
    });
    bar.files++;
  }

  function report(error: unknown): void {
    if (crew.signal.aborted) return;
    // Every other file would wait as long for the same answer.
    if (hasCode(error, "ETIMEDOUT", "ENODEV")) throw error;
    output.fail(error);
  }

  await output.attempt(() => crew.finish(() => takeAll(steps)));
  bar.close();
  return made;
}

export function bytesOf(changes: Change[]): number {
  return changes.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
}

function changeOf({ destination: path, item }: Step, action: Change["action"]): Change {
  return action === "copy" ? { action, path, bytes: item.size } : { action, path };
}
