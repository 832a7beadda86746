/** Asking the sources about one name. */

import type { MountConfig } from "../state/config.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import { type Inventory, type SeenKey, type SourceKey, segmentOf } from "../state/inventory.ts";
import { isStorable, split } from "../state/paths.ts";
import type { Summaries } from "../state/summaries.ts";
import { hasKeysBelow } from "./probe.ts";
import type { Reconciler } from "./reconciler.ts";

/** What one source that has the directory said: what it has, or why it could not tell. */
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

/** A directory hides a file of its name, so files are asked for only if there is none. */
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

/** Sources that are down do not matter if those that answered are sure to have the winner. */
export function requireEnough(answers: readonly SourceAnswer[], copies: number): void {
  const failed = answers.filter(({ failure }) => failure);
  const winner = answers.findIndex(({ seen }) => seen);
  if (!failed[0] || answers.some(isDirectory)) return;
  if (winner < 0 || (failed.length >= copies && answers.indexOf(failed[0]) < winner)) {
    throw failed[0].failure;
  }
}

export function noteAnswers(deps: LookupDeps, path: string, answers: readonly SourceAnswer[]) {
  const { inventory } = deps;
  const { directories, files } = inventory.at(path);
  const isAboutFiles = !answers.some(isDirectory);
  for (const { source, key, seen, failure } of answers) {
    const old = [...directories, ...files].filter((it) => it.source === source);
    if (failure) {
      // It may have the directory, so what is below has to ask it too.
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
    // Where there is a directory, nobody has asked about the files that it hides.
    const asked = isAboutFiles ? old : old.filter((it) => it.key.endsWith("/"));
    for (const it of asked) if (it.key !== seen?.key) inventory.forget(path, it);
  }
  presumeCopies(deps, path, answers);
}

/** A missing copy is taken to be in a source that is down, so that a write or a delete reaches it. */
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

/** Finds the files that a directory hides, before it is removed. A source that is down has none. */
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
