/**
 * Looks one name up in the sources that have its directory, and records their answers in the
 * inventory. A source that fails to answer is never taken to lack the name.
 */

import type { MountConfig } from "../state/config.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import { type Inventory, type SeenKey, type SourceKey, segmentOf } from "../state/inventory.ts";
import { isStorable, split } from "../state/paths.ts";
import type { Summaries } from "../state/summaries.ts";
import { hasKeysBelow } from "./probe.ts";
import type { Reconciler } from "./reconciler.ts";

/**
 * One source's answer. Its `key` is that of the name's directory. `seen` is what the source has
 * under the name, if anything, and `failure` is why it could not tell.
 */
export interface SourceAnswer extends SourceKey {
  seen?: SeenKey | undefined;
  failure?: unknown;
}

export interface LookupDeps {
  config: Pick<MountConfig, "sources" | "settings" | "isWritable">;
  inventory: Inventory;
  summaries: Pick<Summaries, "mayHave" | "add">;
  dirty: Pick<DirtyPaths, "find">;
  reconciler: Reconciler;
}

const isDirectory = ({ seen }: SourceAnswer) => seen !== undefined && !seen.version;

/**
 * Asks each source for a directory of this name, and then for a file. A directory hides a file of
 * its name, so the second question is asked only if no source has a directory.
 */
export async function askAbout(deps: LookupDeps, path: string): Promise<SourceAnswer[]> {
  const { inventory, summaries } = deps;
  const { sources } = deps.config;
  const { directory, name } = split(path);
  const { directories, files } = inventory.at(path);
  const ask = (
    parents: SourceAnswer[],
    question: (source: string, key: string) => Promise<SeenKey | undefined>,
  ) =>
    Promise.all(
      parents.map(async (parent): Promise<SourceAnswer> => {
        const known = [...directories, ...files].find(({ source }) => source === parent.source);
        const key = parent.key + (known ? segmentOf(known.key) : name);
        if (parent.failure || !isStorable(sources.find(parent.source), key)) return parent;
        return question(parent.source, key).then(
          (seen) => ({ ...parent, seen }),
          (failure: unknown) => ({ ...parent, failure }),
        );
      }),
    );
  const answers = await ask(inventory.at(directory).directories, async (source, key) => {
    const exists =
      summaries.mayHave(source, path) &&
      (await hasKeysBelow(deps.config.sources, source, `${key}/`));
    return exists ? { key: `${key}/` } : undefined;
  });
  if (answers.some(isDirectory)) return answers;
  return ask(answers, async (source, key) => {
    const version = await sources.call(source, "head", key);
    return version && { key, version };
  });
}

/**
 * Throws a source's failure unless the other answers are enough. They are if any has a directory.
 * They are also if one has a file, unless a source that ranks above it has failed and the failed
 * sources are enough to hold every copy of another version.
 */
export function requireEnough(answers: readonly SourceAnswer[], copies: number): void {
  const failed = answers.filter(({ failure }) => failure);
  const winner = answers.findIndex(({ seen }) => seen);
  if (!failed[0] || answers.some(isDirectory)) return;
  if (winner < 0 || (failed.length >= copies && answers.indexOf(failed[0]) < winner)) {
    throw failed[0].failure;
  }
}

/** Brings the inventory's rows for a path into line with the answers. */
export function noteAnswers(deps: LookupDeps, path: string, answers: readonly SourceAnswer[]) {
  const { inventory } = deps;
  const { directories, files } = inventory.at(path);
  const isAboutFiles = !answers.some(isDirectory);
  for (const { source, key, seen, failure } of answers) {
    const old = [...directories, ...files].filter((it) => it.source === source);
    if (failure) {
      // The failed source may have the directory too, so lookups below it have to ask that source.
      const isPresumed =
        answers.some(isDirectory) && !directories.some((it) => it.source === source);
      if (isPresumed) inventory.note(path, source, { key: `${key}${split(path).name}/` });
      continue;
    }
    const isSeen = (it: SourceKey & { etag?: string | null }) =>
      it.key === seen?.key && (it.etag ?? undefined) === seen.version?.etag;
    const same = files.find((it) => it.source === source && isSeen(it));
    if (same && seen?.version) deps.reconciler.noteSeenAgain(path, same, seen.version);
    if (seen && !old.some(isSeen)) inventory.note(path, source, seen);
    // If a directory was found, no source was asked for a file, so the known files stay.
    const asked = isAboutFiles ? old : old.filter((it) => it.key.endsWith("/"));
    for (const it of asked) if (it.key !== seen?.key) inventory.forget(path, it);
  }
  presumeCopies(deps, path, answers);
}

/**
 * If a file has too few copies, presumes one in each writable source that is down, so that a later
 * write or delete goes to that source too.
 */
function presumeCopies(deps: LookupDeps, path: string, answers: readonly SourceAnswer[]): void {
  const { inventory } = deps;
  const { settings } = deps.config;
  const { files } = inventory.at(path);
  const [shown, ...more] = inventory.copiesAt(path);
  if (!shown || more.length + 1 >= settings.copies) return;
  for (const { source, key, failure } of answers) {
    if (!failure || !deps.config.isWritable(source) || files.some((it) => it.source === source))
      continue;
    const presumed = { key: key + segmentOf(shown.key), version: shown };
    inventory.note(path, source, presumed, { blob: shown.blob, modified: null });
  }
}

/**
 * Finds the files that a directory hides, before it is removed. A source that is down is skipped.
 */
export async function noteHiddenFiles(deps: LookupDeps, path: string): Promise<void> {
  const { inventory, dirty } = deps;
  const { sources } = deps.config;
  const look = async ({ source }: SourceKey) => {
    const key = inventory.keyIn(source, path);
    if (!isStorable(sources.find(source), key)) return;
    const version = await sources.call(source, "head", key);
    if (sources !== deps.config.sources || dirty.find(path)) return;
    const known = inventory.at(path).files.find((it) => it.source === source && it.key === key);
    if (!version && known) inventory.forget(path, known);
    else if (version && known?.etag === version.etag)
      deps.reconciler.noteSeenAgain(path, known, version);
    else if (version) inventory.note(path, source, { key, version });
  };
  await Promise.allSettled(inventory.at(split(path).directory).directories.map(look));
}
