import { CHUNK_BYTES } from "../../../protocol/chunks.ts";
import { Crew } from "../../crew.ts";
import { inIncrements } from "../../data/download.ts";
import { Semaphore } from "../../semaphore.ts";
import type { Output } from "../output.ts";
import { ProgressBar } from "../progress.ts";
import type { Plan, Removal, Step } from "./plan.ts";
import { type Direction, draftFor, OWNER_BITS, PERMISSION_BITS } from "./side.ts";

export interface Change {
  action: "copy" | "link" | "mkdir" | "delete";
  /** At the destination. */
  path: string;
  bytes?: number;
}

/** Each of these holds several chunks in memory. */
const LARGE_FILES_AT_ONCE = 4;

/** What a plan would change, in order. */
export function changesOf({ steps, extras }: Plan): Change[] {
  const below = (all: Step[]): Change[] =>
    all.flatMap((step) => [
      ...ownChanges(step),
      ...step.namesakes.map(deletion),
      ...below(step.below),
    ]);
  return [...below(steps), ...extras.map(deletion)];
}

export function bytesOf(changes: Change[]): number {
  return changes.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
}

/** Takes the steps, `jobs` at a time, and tells which changes it made. */
export async function carryOut(plan: Plan, direction: Direction, jobs: number, output: Output) {
  const { from, to, copyFile } = direction;
  const copies = changesOf(plan).filter(({ action }) => action === "copy");
  const bar = new ProgressBar({ files: copies.length, bytes: bytesOf(copies) });
  const largeFiles = new Semaphore(LARGE_FILES_AT_ONCE);
  const made: Change[] = [];

  async function share<Job>(crew: Crew, all: Job[], work: (job: Job, crew: Crew) => Promise<void>) {
    for (const job of all) await crew.share(() => output.attempt(() => work(job, crew)));
  }

  function inParallel<Job>(all: Job[], work: (job: Job, crew: Crew) => Promise<void>) {
    const crew = new Crew(jobs, undefined);
    return crew.finish(() => share(crew, all, work));
  }

  /** If a directory cannot be made, nothing is written below it: a symlink may have its name. */
  async function take(step: Step, crew: Crew): Promise<void> {
    await (step.isInTheWay ? replace(step) : make(step, step.destination));
    made.push(...ownChanges(step));
    for (const namesake of step.namesakes) await remove(namesake);
    await share(crew, step.below, take);
  }

  /** The old goes only once the new is whole. */
  async function replace(step: Step): Promise<void> {
    const { destination, existing } = step;
    const draft = draftFor(to, destination);
    await make(step, draft);
    try {
      if (changesKind(step)) await to.remove(destination, existing?.kind === "directory");
      await to.rename(draft, destination);
    } catch (error) {
      await to.remove(draft, true).catch(() => {});
      throw error;
    }
  }

  async function make({ action, source, item }: Step, path: string): Promise<void> {
    if (action === "copy") {
      await (item.size > CHUNK_BYTES
        ? largeFiles.run(() => copy(source, path))
        : copy(source, path));
    } else if (action === "link") {
      await to.symlink(await from.readlink(source), path);
    } else if (action === "mkdir") {
      const { mode } = (await from.look(source, true)) ?? item;
      await to.makeDirectory(path, (mode & PERMISSION_BITS) | OWNER_BITS);
    }
  }

  async function copy(source: string, path: string): Promise<void> {
    const onProgress = inIncrements((bytes) => {
      bar.bytes += bytes;
    });
    await copyFile(source, path, onProgress);
    bar.files++;
  }

  async function remove(removal: Removal): Promise<void> {
    await to.remove(removal.path, removal.isDirectory);
    made.push(deletion(removal));
  }

  try {
    const failuresBefore = output.failures;
    await inParallel(plan.steps, take);
    if (output.failures > failuresBefore && plan.extras.length > 0) {
      throw new Error("a copy failed, so what the source lacks was not deleted");
    }
    await inParallel(plan.extras, remove);
  } catch (error) {
    output.fail(error);
  }
  bar.close();
  return made;
}

function ownChanges(step: Step): Change[] {
  const { action, destination: path, item } = step;
  if (action === "enter") return [];
  const change = action === "copy" ? { action, path, bytes: item.size } : { action, path };
  return changesKind(step) ? [deletion({ path }), change] : [change];
}

/** No rename puts a directory in the place of what is not one, or the other way round. */
function changesKind({ isInTheWay, item, existing }: Step): boolean {
  return isInTheWay && [item.kind, existing?.kind].includes("directory");
}

function deletion({ path }: { path: string }): Change {
  return { action: "delete", path };
}
