import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import type { IfMatch } from "../../data/contents.ts";
import { Download, type TransferOptions, type VolumeIo } from "../../data/download.ts";
import { upload } from "../../data/upload.ts";
import { constants } from "../../node-api/constants.ts";
import type { Router } from "../../routing/router.ts";

export interface CopyFileOptions extends TransferOptions, IfMatch {}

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
