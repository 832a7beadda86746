import { FsError } from "../../../protocol/model/errors.ts";
import type { MountConfig } from "../state/config.ts";
import type { Conflicts } from "../state/conflicts.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Inventory } from "../state/inventory.ts";
import type { ObjectCopy } from "../state/journal.ts";
import { split } from "../state/paths.ts";

interface Deps {
  config: MountConfig;
  inventory: Pick<Inventory, "at" | "keyIn">;
  dirty: Pick<DirtyPaths, "journalOf" | "amend">;
  conflicts: Pick<Conflicts, "report">;
}

/**
 * Decides which copies a file should have (`wanted`), and which of its present ones should go
 * (`unwanted`). A copy stays where it is, unless its source is being drained or an admin has
 * migrated the file. New copies go to the first sources that have the file's directory, and then to
 * the first of the rest. `conflicting` is another version of a new file's name that would hide it.
 */
export function placeCopies(deps: Deps, path: string, stamp: string) {
  const { dirty, inventory, conflicts } = deps;
  const { sources, settings, state } = deps.config;
  const { destination, targets: all } = dirty.journalOf(path);
  const targets = all.filter(({ source }) => sources.find(source));
  const has = (keys: { source: string }[], name: string) => keys.some((it) => it.source === name);
  // These sources have another version, which a copy would overwrite or be hidden by.
  const others = inventory.at(path).files.filter(({ source }) => !has(targets, source));
  const firstOther = Math.min(...others.map(({ source }) => sources.rankOf(source)));
  const isOpen = (name: string) =>
    deps.config.isWritable(name) && !state.draining.includes(name) && !has(others, name);
  const parents = inventory.at(split(path).directory).directories;
  const names = sources.all.map(({ name }) => name);
  const staying = targets.filter(({ source }) => isOpen(source) || !deps.config.isWritable(source));
  const candidates = new Set([
    ...(destination && isOpen(destination) ? [destination] : []),
    ...staying.map(({ source }) => source),
    ...[...parents.map(({ source }) => source), ...names].filter(isOpen),
  ]);
  let chosen = [...candidates].slice(
    0,
    Math.max(settings.copies, destination ? 0 : staying.length),
  );
  const isHidden = !chosen.some((name) => sources.rankOf(name) < firstOther);
  if (isHidden && targets.length === 0 && others[0])
    return { wanted: [], unwanted: [], conflicting: others[0] };
  if (isHidden && targets.length > 0) {
    conflicts.report(path, "it stays where it is, since no other source would show it");
    chosen = targets.map(({ source }) => source);
  }
  if (destination && !chosen.includes(destination)) {
    dirty.amend(path, (journal) => Object.assign(journal, { destination: undefined }));
  }

  const wanted = chosen.map(
    (source): ObjectCopy =>
      targets.find((it) => it.source === source) ?? {
        source,
        key: inventory.keyIn(source, path),
        etag: null,
        holds: "",
      },
  );
  const refused = wanted.find(
    ({ source, holds }) => holds !== stamp && !deps.config.isWritable(source),
  );
  if (refused || wanted.length === 0)
    throw new FsError("EROFS", "no source that may hold it takes writes");
  const isUnwanted = ({ source }: ObjectCopy) =>
    !chosen.includes(source) && deps.config.isWritable(source);
  return { wanted, unwanted: targets.filter(isUnwanted), conflicting: undefined };
}
