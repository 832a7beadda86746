import { MINUTE, MiB } from "../../../../protocol/model/limits.ts";
import { formatBytes } from "../ui/format.ts";
import { confirm } from "../ui/questions.tsx";

declare const showSaveFilePicker:
  | undefined
  | ((options: { suggestedName: string }) => Promise<FileSystemFileHandle>);

/** What a browser can be trusted to hold before it saves it. */
const MAX_HELD_BYTES = 2048 * MiB;

export function saveFrom(href: string, download: string): void {
  Object.assign(document.createElement("a"), { href, download }).click();
}

/** Saves about `bytes` bytes, and tells whether the user let it. */
export async function saveStream(open: () => ReadableStream, name: string, bytes: number) {
  if (bytes <= MAX_HELD_BYTES) {
    const url = URL.createObjectURL(await new Response(open()).blob());
    saveFrom(url, name);
    setTimeout(() => URL.revokeObjectURL(url), MINUTE);
    return true;
  }
  if (typeof showSaveFilePicker !== "function") {
    throw new Error(
      `This browser saves a zip of up to ${formatBytes(MAX_HELD_BYTES)}. For more, use Chrome or “durafs get -r”.`,
    );
  }
  // The picker opens only straight after a click.
  const text = `It is ${formatBytes(bytes)}, and is written to disk as it arrives.`;
  if (
    !(await confirm({ title: "Save a large zip?", text, action: "Choose where", look: "primary" }))
  )
    return false;
  const file = await (await showSaveFilePicker({ suggestedName: name })).createWritable();
  await open().pipeTo(file);
  return true;
}
