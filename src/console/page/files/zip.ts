import { makeZip } from "client-zip";
import { inParallel } from "../../../../client-sdk/concurrency/task-group.ts";
import { inIncrements } from "../../../../client-sdk/data/download.ts";
import { childOf, lastNameOf } from "../../../../protocol/model/absolute-paths.ts";
import { KiB } from "../../../../protocol/model/limits.ts";
import type { Entry } from "../server/volume.ts";
import { countOf, formatBytes } from "../ui/format.ts";
import type { Task } from "../ui/tasks.ts";
import type { Folder } from "./folder.ts";
import { saveStream } from "./saving.ts";

const FOLDERS_AT_ONCE = 16;
/** A zip is written in order, so small files are asked for before their turn. */
const SMALL_FILES_AHEAD = 32;
const SMALL_FILE_BYTES = 256 * KiB;

/** If a file cannot be read, there is no zip: one with a gap would pass for a whole copy. */
export async function downloadZip(folder: Folder, chosen: readonly Entry[], task: Task) {
  const all = await everythingIn(folder, chosen, task);
  const members = all.filter(({ kind }) => kind !== "symlink");
  const total = members.reduce((sum, { size }) => sum + size, 0);
  let loaded = 0;
  const count = (bytes: number) => {
    loaded += bytes;
    task.report(`${formatBytes(loaded)} of ${formatBytes(total)}`, loaded / (total || 1));
  };
  const [only] = chosen.length === 1 ? chosen : [];
  const name = `${only?.name ?? (lastNameOf(folder.path) || folder.volume.name)}.zip`;
  const open = () => makeZip(inputsOf(folder, members, task.signal, count));
  if (!(await saveStream(open, name, total))) return undefined;
  const files = members.filter(({ kind }) => kind === "file").length;
  const links = all.length - members.length;
  return `Zipped ${countOf(files, "file")}${links > 0 ? `, and left out ${countOf(links, "symlink")}` : ""}.`;
}

/** Each is named by its path from the folder. */
async function everythingIn({ volume, path }: Folder, chosen: readonly Entry[], task: Task) {
  const found = [...chosen];
  const addBelow = async (folder: Entry, signal: AbortSignal) => {
    for await (const page of volume.walk(childOf(path, folder.name), signal)) {
      for (const entry of page) found.push({ ...entry, name: `${folder.name}/${entry.name}` });
      task.report(`Found ${countOf(found.length, "item")}`);
    }
  };
  const folders = chosen.filter(({ kind }) => kind === "directory");
  await inParallel(folders, FOLDERS_AT_ONCE, addBelow, task.signal);
  return found;
}

async function* inputsOf(
  { volume, path }: Folder,
  members: Entry[],
  signal: AbortSignal,
  count: (bytes: number) => void,
) {
  const streams = new Map<Entry, ReadableStream>();
  const streamOf = (member: Entry) => {
    const onProgress = inIncrements(count);
    const stream =
      streams.get(member) ??
      volume.fs.readStream(childOf(path, member.name), { signal, onProgress });
    streams.set(member, stream);
    return stream;
  };
  for (const [index, member] of members.entries()) {
    for (const next of members.slice(index, index + SMALL_FILES_AHEAD)) {
      if (next.kind === "file" && next.size <= SMALL_FILE_BYTES) streamOf(next);
    }
    // To Windows a backslash is a separator, and `..\x` would be unpacked outside its folder.
    const name = member.name.replaceAll("\\", "%5C");
    const lastModified = member.mtime ?? Date.now();
    yield member.kind === "file"
      ? { name, lastModified, input: streamOf(member) }
      : { name, lastModified };
    streams.delete(member);
  }
}
