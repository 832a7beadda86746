import { hasCode } from "../../../protocol/model/errors.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import { join } from "../../fs/directories.ts";
import { surveyRemovable } from "../../fs/move/survey.ts";
import { reportAs } from "../../node-api/calls.ts";
import { split } from "../../node-api/lexical-paths.ts";
import type { Context } from "../context.ts";
import { entriesIn, listingsIn, statOf } from "../entries.ts";
import { type Item, ownName, type Side, unlessMissing } from "./side.ts";

export function volumeSide(context: Context): Side {
  const { fs } = context;
  const fetched = new Map<string, Item[]>();
  return {
    join,
    nameOf: (path) => ownName(split(path).name),
    parentOf: (path) => split(path).parent,
    realPath: (path) => fs.realpath(path),

    async look(path, follow) {
      const stat = await statOf(context, path, follow).catch(unlessMissing);
      return stat && toItem({ name: split(path).name, kind: stat.kind, stat });
    },

    async list(path) {
      const items = fetched.get(path) ?? [];
      if (fetched.delete(path)) return items;
      for await (const entry of entriesIn(context, path)) items.push(toItem(entry));
      return items;
    },

    async readAhead(path, enters) {
      // What fails here is left to `list`, whose caller has to know of the gap.
      const onError = (_: string, error: unknown) => {
        if (hasCode(error, "ETIMEDOUT", "ENODEV")) throw error;
      };
      let items: Item[] = [];
      for await (const listing of listingsIn(context, path, { wants: "stats", enters, onError })) {
        if (listing.isFirst) items = [];
        for (const entry of listing.entries) items.push(toItem(entry));
        if (listing.isLast) fetched.set(join(path, listing.below), items);
      }
    },

    makeDirectory: (path, mode) => fs.mkdir(path, { mode }),
    async makeDirectories(path) {
      // A token may not look above its own folder, which is then the first that it could make.
      if (path.length >= context.identity.prefix.length) await fs.mkdir(path, { recursive: true });
    },
    remove: (path, recursive) => fs.rm(path, { recursive }),
    rename: (from, to) => fs.rename(from, to),
    supplant: (from, to) =>
      reportAs({ syscall: "rename", path: to }, () => supplant(context, from, to)),
    readlink: (path) => fs.readlink(path),
    symlink: (target, path) => fs.symlink(target, path),
  };
}

async function supplant(context: Context, from: string, to: string): Promise<void> {
  const { fs, session } = context;
  try {
    return await session.router.rename(from, to, { replace: "anything" });
  } catch (error) {
    if (!hasCode(error, "EXDEV")) throw error;
  }
  // A mount takes a step for each file, so all that could refuse one is asked first.
  await surveyRemovable(session.router, from, (await statOf(context, from, false)).kind);
  await surveyRemovable(session.router, to, (await statOf(context, to, false)).kind);
  await fs.rm(to, { recursive: true });
  await fs.move(from, to);
}

function toItem({ name, kind, stat }: ListedEntry): Item {
  return { name, kind, size: stat?.size ?? 0, mtime: stat?.mtime ?? 0, mode: stat?.mode ?? 0 };
}
