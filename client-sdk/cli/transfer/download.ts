import { rmSync } from "node:fs";
import { rename, rm, utimes, writeFile } from "node:fs/promises";
import { Download } from "../../data/download.ts";
import { reportAs } from "../../node-api/calls.ts";
import type { Context } from "../context.ts";
import { disk } from "./disk.ts";
import { type Direction, draftFor, OWNER_BITS, PERMISSION_BITS } from "./side.ts";
import { volumeSide } from "./volume.ts";

const drafts = new Set<string>();
process.on("exit", () => {
  for (const draft of drafts) rmSync(draft, { force: true });
});

export function downloading(context: Context): Direction {
  return {
    from: volumeSide(context),
    to: disk,
    copyFile: (source, destination, onProgress) =>
      reportAs({ syscall: "get", path: source }, async () => {
        const download = await Download.open(context.session, source, { onProgress });
        await save(download, destination);
      }),
  };
}

/**
 * Saves a file under a temporary name and renames it. So nobody sees half a file, and no link at
 * the destination is written through.
 */
async function save(download: Download, destination: string): Promise<void> {
  const { mode, mtime } = download.stat;
  const draft = draftFor(disk, destination);
  const old = await disk.look(destination, false);
  // A private file stays private.
  const allowed = old?.kind === "file" ? old.mode | OWNER_BITS : PERMISSION_BITS;
  drafts.add(draft);
  try {
    const contents = download.takeInline() ?? download.parts();
    await writeFile(draft, contents, { flag: "wx", mode: mode & allowed & PERMISSION_BITS });
    // The time is passed as text, since Node takes a negative number for "now".
    await utimes(draft, new Date(), String(mtime / 1000));
    await rename(draft, destination);
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    if (error instanceof Error) error.message = error.message.replace(draft, () => destination);
    throw error;
  } finally {
    drafts.delete(draft);
  }
}
