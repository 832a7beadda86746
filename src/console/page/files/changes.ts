import { Semaphore } from "../../../../client-sdk/concurrency/semaphore.ts";
import { childOf } from "../../../../protocol/model/absolute-paths.ts";
import { requireName } from "../paths.ts";
import type { Entry } from "../server/volume.ts";
import { countOf, describeItems, formatNumber, quote } from "../ui/format.ts";
import { askForName, confirm } from "../ui/questions.tsx";
import { Task } from "../ui/tasks.ts";
import type { Folder } from "./folder.ts";
import { refresh } from "./use-listing.ts";

const ENTRIES_AT_ONCE = 32;

export function makeFolder({ volume, path }: Folder) {
  return askForName({ title: "New folder", submit: "Create" }, async (name) => {
    requireName(name);
    await volume.fs.mkdir(path, { recursive: true });
    await volume.fs.mkdir(childOf(path, name));
    refresh();
  });
}

export function rename({ volume, path }: Folder, entry: Entry) {
  const question = { title: `Rename ${quote(entry.name)}`, submit: "Rename", initial: entry.name };
  return askForName(question, async (name) => {
    requireName(name);
    if (name !== entry.name)
      await volume.fs.move(childOf(path, entry.name), childOf(path, name), { overwrite: false });
    refresh();
  });
}

export async function remove({ volume, path }: Folder, entries: readonly Entry[]) {
  const title = `Delete ${describeItems(entries)}`;
  const hasFolder = entries.some(({ kind }) => kind === "directory");
  const text = `${hasFolder ? "A folder goes with everything in it. " : ""}This cannot be undone.`;
  if (!(await confirm({ title: `${title}?`, text, action: "Delete" }))) return;
  // What was shown as a file is deleted only as a file, in case a folder has taken its name since.
  await changeEach(title, "Deleted", entries, ({ name, kind }) =>
    volume.fs.rm(childOf(path, name), { recursive: kind === "directory", force: true }),
  );
}

export async function changeEach(
  title: string,
  verb: string,
  entries: readonly Entry[],
  change: (entry: Entry, signal: AbortSignal) => Promise<void>,
) {
  await Task.run(title, async (task) => {
    const turns = new Semaphore(ENTRIES_AT_ONCE);
    let done = 0;
    const changeOne = async (entry: Entry) => {
      task.signal.throwIfAborted();
      await change(entry, task.signal);
      task.report(
        `${formatNumber(++done)} of ${formatNumber(entries.length)}`,
        done / entries.length,
      );
    };
    await Promise.all(
      entries.map((it) => turns.run(() => task.tryItem(it.name, () => changeOne(it)))),
    );
    return `${verb} ${countOf(done, "item")}.`;
  });
  refresh();
}
