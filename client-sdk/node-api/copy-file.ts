import { FsError } from "../../protocol/errors.ts";
import { type DataPath, Download, type TransferOptions } from "../data/download.ts";
import { upload } from "../data/upload.ts";
import { constants } from "./constants.ts";

/** Copies one version of a file, with its mode. The destination's bytes change all at once. */
export async function copyFile(
  path: DataPath,
  [source, destination]: readonly [string, string],
  flags: number,
  { signal, onProgress }: TransferOptions,
): Promise<void> {
  if (flags & constants.COPYFILE_FICLONE_FORCE)
    throw new FsError("ENOTSUP", "files share no chunks");
  const download = await Download.open(path, source, { signal });
  const { mode } = download.stat;
  const create = flags & constants.COPYFILE_EXCL ? "only" : "missing";
  const { stat } = await upload(
    path,
    destination,
    { create, mode, position: "replace" },
    download.takeInline() ?? download.parts(),
    { signal, onProgress, total: download.length },
  );
  if (stat.mode === mode) return;
  await path.router.call("setattr", { ino: stat.ino, slot: stat.slot }, { follow: false, mode });
}
