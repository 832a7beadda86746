import { childOf } from "../../../../protocol/model/absolute-paths.ts";
import { HOUR } from "../../../../protocol/model/limits.ts";
import type { Entry } from "../server/volume.ts";
import { describeItems } from "../ui/format.ts";
import { Task } from "../ui/tasks.ts";
import type { Folder } from "./folder.ts";
import { saveFrom } from "./saving.ts";
import { downloadZip } from "./zip.ts";

/** One file as it is, and anything else as a zip. */
export function download(folder: Folder, entries: readonly Entry[]): Promise<void> {
  const title = `Download ${describeItems(entries)}`;
  const [only] = entries.length === 1 ? entries : [];
  if (!only || only.kind === "directory")
    return Task.run(title, (task) => downloadZip(folder, entries, task));
  return Task.attempt(title, async () => {
    const { url } = await folder.volume.link(childOf(folder.path, only.name), HOUR);
    saveFrom(url, only.name);
  });
}
