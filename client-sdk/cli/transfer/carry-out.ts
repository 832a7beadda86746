import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { Semaphore } from "../../concurrency/semaphore.ts";
import { inParallel, TaskGroup } from "../../concurrency/task-group.ts";
import { inIncrements } from "../../data/download.ts";
import type { Output } from "../output.ts";
import { ProgressBar } from "../progress.ts";
import { undoOnSignal } from "../signals.ts";
import type { Plan, Removal, Step } from "./plan.ts";
import { type Direction, draftFor, OWNER_BITS, PERMISSION_BITS } from "./side.ts";

export interface Change {
  action: "copy" | "link" | "mkdir" | "delete" | "rename";
  /** The path at the destination. */
  path: string;
  bytes?: number;
}

/** Each large file holds several chunks in memory. */
const LARGE_FILES_AT_ONCE = 4;

/** What a plan would change, in order. */
export function changesOf({ steps, extras, respellings, hasGaps }: Plan): Change[] {
  if (hasGaps) return changesIn(steps, (step) => !changesKind(step));
  return [...changesIn(steps), ...extras.map(deletion), ...respellings.map(renaming)];
}

export function bytesOf(changes: Change[]): number {
  return changes.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
}

/**
 * Takes the steps, `jobs` at a time, and tells which changes it made. Nothing is deleted until all
 * is copied, since what the source lacks under one name it may have under another.
 */
export async function carryOut(plan: Plan, direction: Direction, jobs: number, output: Output) {
  const { from, to, copyFile } = direction;
  const copies = changesIn(plan.steps).filter(({ action }) => action === "copy");
  const bar = new ProgressBar({ files: copies.length, bytes: bytesOf(copies) });
  const largeFiles = new Semaphore(LARGE_FILES_AT_ONCE);
  const made: Change[] = [];
  /**
   * The temporary paths of entries that replace something of another kind, which is deleted last.
   */
  const drafts = new Map<Step, string>();

  /** If a directory cannot be made, nothing is written below it: a symlink may have its name. */
  async function take(
    step: Step,
    path: string,
    isInDraft: boolean,
    tasks: TaskGroup,
  ): Promise<void> {
    const draft = changesKind(step) ? draftFor(to, path) : undefined;
    if (draft) drafts.set(step, draft);
    await (step.isInTheWay && !draft ? replace(step, path) : make(step, draft ?? path));
    const isDrafted = isInDraft || draft !== undefined;
    if (!isDrafted) made.push(...ownChanges(step));
    for (const child of step.below) {
      const at = isDrafted ? to.join(draft ?? path, child.item.name) : child.destination;
      await tasks.share(() => output.attempt(() => take(child, at, isDrafted, tasks)));
    }
  }

  /**
   * Builds the entry under a temporary name and renames it, since a write would follow a symlink
   * there.
   */
  async function replace(step: Step, path: string): Promise<void> {
    const draft = draftFor(to, path);
    try {
      await make(step, draft);
      await to.rename(draft, path);
    } catch (error) {
      await discard(draft);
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

  function copyAll(): Promise<void> {
    const tasks = new TaskGroup(jobs, undefined);
    return tasks.finish(async () => {
      for (const step of plan.steps) {
        await tasks.share(() => output.attempt(() => take(step, step.destination, false, tasks)));
      }
    });
  }

  async function supplant([step, draft]: [Step, string]): Promise<void> {
    await to.supplant(draft, step.destination);
    drafts.delete(step);
    for (const change of changesIn([step])) made.push(change);
  }

  async function remove(removal: Removal): Promise<void> {
    await to.remove(removal.path, removal.isDirectory);
    made.push(deletion(removal));
  }

  const discard = (draft: string) => to.remove(draft, true).catch(() => {});
  const discardDrafts = () => inParallel(drafts.values(), jobs, discard);
  const each = <Job>(all: Iterable<Job>, work: (job: Job) => Promise<void>) =>
    inParallel(all, jobs, (job) => output.attempt(() => work(job)));

  const failuresBefore = output.failures;
  function requireAllCopied(deletions: number): void {
    if (deletions === 0 || (!plan.hasGaps && output.failures === failuresBefore)) return;
    throw new Error("a copy failed, so what the source lacks was not deleted");
  }

  try {
    await undoOnSignal(discardDrafts, copyAll);
    requireAllCopied(drafts.size + plan.extras.length);
    await each([...drafts], supplant);
    requireAllCopied(plan.extras.length);
    await each(plan.extras, remove);
    for (const respelling of plan.hasGaps ? [] : plan.respellings) {
      await to.rename(respelling.path, respelling.to);
      made.push(renaming(respelling));
    }
  } catch (error) {
    output.fail(error);
  }
  await discardDrafts();
  bar.close();
  return made;
}

function changesIn(steps: Step[], isTaken = (_: Step) => true): Change[] {
  return steps
    .filter(isTaken)
    .flatMap((step) => [...ownChanges(step), ...changesIn(step.below, isTaken)]);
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

function renaming({ to }: { to: string }): Change {
  return { action: "rename", path: to };
}
