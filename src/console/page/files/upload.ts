import { Semaphore } from "../../../../client-sdk/concurrency/semaphore.ts";
import { inIncrements } from "../../../../client-sdk/data/download.ts";
import { constants } from "../../../../client-sdk/node-api/constants.ts";
import { CHUNK_BYTES } from "../../../../protocol/format/chunks.ts";
import { childOf, parentOf } from "../../../../protocol/model/absolute-paths.ts";
import { namesOf } from "../paths.ts";
import { countOf, describeItems, formatBytes, formatNumber } from "../ui/format.ts";
import { confirm } from "../ui/questions.tsx";
import { Task } from "../ui/tasks.ts";
import type { Folder } from "./folder.ts";
import type { Picked } from "./picking.ts";
import { refresh } from "./use-listing.ts";

const FILES_AT_ONCE = 16;
/** Each large file holds several chunks in memory. */
const LARGE_FILES_AT_ONCE = 2;
const REPLACE = constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_NOFOLLOW;

export function upload(folder: Folder, picking: Promise<Picked[]>): Promise<void> {
  return Task.attempt("Upload", async () => {
    const picked = await picking;
    const tops = [...new Set(picked.map(topOf))].map((name) => ({ name }));
    const found = await Promise.all(
      tops.map(({ name }) => folder.volume.find(childOf(folder.path, name))),
    );
    const taken = tops.filter((_, index) => found[index]);
    const title = `Replace ${describeItems(taken)}?`;
    const text = "Files of the same name are replaced, and folders of the same name are merged.";
    if (tops.length === 0) return;
    if (taken.length > 0 && !(await confirm({ title, text, action: "Replace" }))) return;
    const replaceable = new Set(taken.map(({ name }) => name));
    await Task.run(`Upload ${describeItems(tops)}`, (task) =>
      send(folder, picked, replaceable, task),
    );
    refresh();
  });
}

async function send(
  { volume, path: into }: Folder,
  picked: Picked[],
  replaceable: Set<string>,
  task: Task,
) {
  const files = new Map<Picked, File>();
  const opening = picked.map((it) =>
    task.tryItem(it.path, async () => it.open && files.set(it, await it.open())),
  );
  await Promise.all(opening);
  const totalBytes = [...files.values()].reduce((sum, { size }) => sum + size, 0);
  const sent = { files: 0, bytes: 0 };
  const report = () =>
    task.report(
      `${formatNumber(sent.files)} of ${countOf(files.size, "file")}, ${formatBytes(sent.bytes)} of ${formatBytes(totalBytes)}`,
      (sent.bytes + sent.files) / (totalBytes + files.size || 1),
    );

  /**
   * The target folder may hold symlinks, and the user has not agreed to replace what they lead to.
   */
  async function refuseSymlink(path: string) {
    if ((await volume.find(path))?.kind === "symlink")
      throw new Error(`${path} is a symlink, and was left alone.`);
  }

  const folders = new Map<string, Promise<unknown>>();
  function makeFolder(path: string): Promise<unknown> {
    const make = async () => {
      if (path !== into) await makeFolder(parentOf(path)).then(() => refuseSymlink(path));
      await volume.fs.mkdir(path, { recursive: true });
    };
    const made = folders.get(path) ?? make();
    folders.set(path, made);
    return made;
  }

  async function sendOne(item: Picked) {
    const { signal } = task;
    const [path, file] = [childOf(into, item.path), files.get(item)];
    signal.throwIfAborted();
    await makeFolder(item.open ? parentOf(path) : path);
    if (!file) return;
    const onProgress = inIncrements((bytes) => {
      sent.bytes += bytes;
      report();
    });
    // The user has not agreed to replace a name that was free when they were asked.
    const flag = replaceable.has(topOf(item)) ? REPLACE : "wx";
    if (flag === REPLACE) await refuseSymlink(path);
    await file.stream().pipeTo(volume.fs.writeStream(path, { flag, signal, onProgress }));
    sent.files++;
    report();
  }

  const [small, large] = [new Semaphore(FILES_AT_ONCE), new Semaphore(LARGE_FILES_AT_ONCE)];
  const turnsFor = (item: Picked) => ((files.get(item)?.size ?? 0) > CHUNK_BYTES ? large : small);
  report();
  await Promise.all(
    picked.map((it) => turnsFor(it).run(() => task.tryItem(it.path, () => sendOne(it)))),
  );
  return `Uploaded ${countOf(sent.files, "file")}.`;
}

function topOf({ path }: Picked): string {
  return namesOf(path)[0] ?? "";
}
