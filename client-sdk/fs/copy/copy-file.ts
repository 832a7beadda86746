import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { KiB } from "../../../protocol/model/limits.ts";
import { Semaphore } from "../../concurrency/semaphore.ts";
import type { IfMatch } from "../../data/contents.ts";
import { Download, type TransferOptions, type VolumeIo } from "../../data/download.ts";
import { upload } from "../../data/upload.ts";
import { constants } from "../../node-api/constants.ts";
import type { Router } from "../../routing/router.ts";

export interface CopyFileOptions extends TransferOptions, IfMatch {}

/** Files up to this size take so little memory that they skip the queue. */
const SMALL_FILE_BYTES = 256 * KiB;
const ONE_CHUNK_FILES_AT_ONCE = 4;

/** Bounds the memory of copies that run side by side. */
export class CopyQueue {
  readonly #oneChunkFiles = new Semaphore(ONE_CHUNK_FILES_AT_ONCE);
  /** Large files go one at a time, since each moves several chunks at once. */
  readonly #largeFiles = new Semaphore(1);

  run<T>(size: number, copy: () => Promise<T>): Promise<T> {
    if (size <= SMALL_FILE_BYTES) return copy();
    return (size > CHUNK_BYTES ? this.#largeFiles : this.#oneChunkFiles).run(copy);
  }
}

/** Copies one version of a file, with its mode. The destination's bytes change all at once. */
export async function copyFile(
  io: VolumeIo,
  [source, destination]: readonly [string, string],
  flags: number,
  { signal, onProgress, ifMatch }: CopyFileOptions,
): Promise<void> {
  if (flags & constants.COPYFILE_FICLONE_FORCE)
    throw new FsError("ENOTSUP", "files share no chunks");
  const download = await Download.open(io, source, { signal });
  const { mode } = download.stat;
  const create = flags & constants.COPYFILE_EXCL ? "only" : "missing";
  const { stat } = await upload(
    io,
    destination,
    { create, mode, position: "replace", ifMatch },
    download.takeInline() ?? download.parts(),
    { signal, onProgress, total: download.length },
  );
  if (stat.mode === mode) return;
  await io.router.call("setattr", { ino: stat.ino, slot: stat.slot }, { follow: false, mode });
}

/**
 * Whether both paths lead to one file. Copying that onto itself could undo another client's write.
 */
export async function isOneFile(router: Router, paths: readonly [string, string], etag?: string) {
  const look = (path: string) =>
    router.call("stat", path, { follow: true }).catch((error: unknown) => {
      // The copy meets these again, and reports them in Linux's order.
      if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")) throw error;
    });
  const [from, to] = (await Promise.all(paths.map(look))).map((outcome) => outcome?.value);
  return from?.kind === "file" && from.ino === to?.ino && (etag ?? to.etag) === to.etag;
}
