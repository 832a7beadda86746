/** Pipes and devices, such as `/dev/null`. They are read or written, and never replaced. */
import { constants, createReadStream, createWriteStream, fstatSync } from "node:fs";
import { access, open, stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Part } from "../../data/contents.ts";
import type { Progress } from "../../data/download.ts";
import type { Context } from "../context.ts";
import { undoOnSignal } from "../signals.ts";
import type { Change } from "./carry-out.ts";
import { disk } from "./disk.ts";

export const STANDARD_STREAM = "-";
/** Ctrl-C also ends whatever feeds the pipe, and its end may be noticed before the signal is. */
const SIGNAL_DELAY_MS = 100;

export async function isStream(path: string): Promise<boolean> {
  return path === STANDARD_STREAM || (await disk.look(path, true))?.kind === "special";
}

export async function putStream(
  { fs }: Context,
  source: string,
  path: string,
  isLive = false,
): Promise<Change> {
  // Node would read it as empty.
  if (source === STANDARD_STREAM && fstatSync(0).isDirectory()) {
    throw new FsError("EISDIR", "standard input is a directory");
  }
  if (isLive && source !== STANDARD_STREAM) await requireReadable(source);
  async function* contents() {
    yield* source === STANDARD_STREAM ? process.stdin : createReadStream(source);
    await sleep(SIGNAL_DELAY_MS);
  }
  let bytes = 0;
  const onProgress = ({ loaded }: Progress) => (bytes = loaded);
  if (isLive) await writeLive(contents(), fs.writeStream(path, { live: true, onProgress }));
  else await fs.writeFile(path, contents(), { onProgress });
  return { action: "copy", path, bytes };
}

/** A live upload empties its file before it reads. Opening a named pipe would disturb its writer. */
async function requireReadable(source: string): Promise<void> {
  if ((await stat(source)).isFIFO()) await access(source, constants.R_OK);
  else await (await open(source)).close();
}

/**
 * Writes a live file, and aborts it on a signal. Otherwise readers would wait for the writer's
 * lease to end.
 */
async function writeLive(parts: AsyncIterable<Uint8Array>, file: WritableStream<Part>) {
  const writer = file.getWriter();
  const abort = () => writer.abort();
  await undoOnSignal(abort, async () => {
    try {
      // An empty write reports a refusal before the source has produced anything.
      await writer.write("");
      for await (const part of parts) await writer.write(part);
      await writer.close();
    } catch (error) {
      await abort();
      throw error;
    }
  });
}

export async function getStream({ fs }: Context, sources: string[], path: string): Promise<Change> {
  const sink = createWriteStream(path);
  await pipeline(async function* () {
    for (const source of sources) yield* fs.readStream(source);
  }, sink);
  return { action: "copy", path, bytes: sink.bytesWritten };
}
