import type { Stats } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { resolve } from "node:path";
import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { UploadGone } from "../../../protocol/wire/signals.ts";
import type { Progress } from "../../data/download.ts";
import { type Checkpoint, Upload, upload, type WriteArguments } from "../../data/upload.ts";
import { formatBytes } from "../../format.ts";
import { reportAs } from "../../node-api/calls.ts";
import type { Context } from "../context.ts";
import { disk } from "./disk.ts";
import { Journal } from "./journal.ts";
import { type Direction, PERMISSION_BITS } from "./side.ts";
import { volumeSide } from "./volume.ts";

export function uploading(context: Context): Direction {
  return {
    from: disk,
    to: volumeSide(context),
    async copyFile(source, destination, onProgress) {
      const handle = await open(source);
      const send = async () => {
        const file = { handle, stats: await handle.stat(), source, destination, onProgress };
        await new FileUpload(context, file).run();
      };
      await reportAs({ syscall: "put", path: source, dest: destination }, send).finally(() =>
        handle.close(),
      );
    },
  };
}

interface OpenedFile {
  handle: FileHandle;
  stats: Stats;
  source: string;
  destination: string;
  onProgress(progress: Progress): void;
}

/** Sends one version of a local file. A file of several chunks goes on where an earlier try stopped. */
class FileUpload {
  readonly #context: Context;
  readonly #file: OpenedFile;
  readonly #args: WriteArguments;

  constructor(context: Context, file: OpenedFile) {
    this.#context = context;
    this.#file = file;
    const { mode, mtimeMs: mtime } = file.stats;
    this.#args = { create: "missing", position: "replace", mode: mode & PERMISSION_BITS, mtime };
  }

  async run(): Promise<void> {
    const isLarge = this.#file.stats.size > CHUNK_BYTES;
    const { ino, slot, mode } = await (isLarge ? this.#sendResumably() : this.#sendWhole());
    if (mode === this.#args.mode) return;
    const args = { follow: false, mode: this.#args.mode };
    await this.#context.session.router.call("setattr", { ino, slot }, args);
  }

  async #sendWhole(): Promise<Stat> {
    const { handle, destination, onProgress } = this.#file;
    const contents = await handle.readFile();
    await this.#requireUnchanged();
    const { stat } = await upload(this.#context.session, destination, this.#args, contents);
    onProgress({ loaded: contents.length, total: contents.length });
    return stat;
  }

  async #sendResumably(): Promise<Stat> {
    const { server, volume, output } = this.#context;
    const { source, destination, stats } = this.#file;
    const journal = new Journal([server, volume, resolve(source), destination], versionOf(stats));
    const checkpoint = await journal.read();
    if (checkpoint) output.remark(`Resuming ${source} at ${formatBytes(checkpoint.bytes)}`);
    const stat = await this.#sendFrom(checkpoint, journal).catch((error: unknown) => {
      if (checkpoint && error instanceof UploadGone) return this.#sendFrom(undefined, journal);
      throw error;
    });
    await journal.clear();
    return stat;
  }

  async #sendFrom(resume: Checkpoint | undefined, journal: Journal): Promise<Stat> {
    const { handle, destination, onProgress } = this.#file;
    const stop = new AbortController();
    const writer = new Upload(this.#context.session, destination, this.#args, {
      resume,
      signal: stop.signal,
      onProgress,
    });
    const buffer = new Uint8Array(CHUNK_BYTES);
    try {
      for (let position = resume?.bytes ?? 0; ; ) {
        const { bytesRead } = await handle.read(buffer, 0, buffer.length, position);
        await this.#requireUnchanged();
        if (bytesRead === 0) break;
        await writer.write(buffer.subarray(0, bytesRead));
        await journal.write(writer.checkpoint);
        position += bytesRead;
      }
      await writer.flush();
    } catch (error) {
      // What was stored is kept for the next try, unless it is of a version that is gone.
      if (hasCode(error, "EBUSY")) await writer.abort();
      stop.abort();
      throw error;
    }
    return (await writer.commit()).stat;
  }

  async #requireUnchanged(): Promise<void> {
    const { handle, stats } = this.#file;
    if (versionOf(await handle.stat()) === versionOf(stats)) return;
    throw new FsError("EBUSY", "the file changed while it was being read");
  }
}

/** `ctime` also tells of a write whose `mtime` was set back. */
function versionOf({ ino, size, mtimeMs, ctimeMs }: Stats): string {
  return [ino, size, mtimeMs, ctimeMs].join();
}
