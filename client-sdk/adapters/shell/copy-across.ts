import type { IFileSystem } from "just-bash";
import { FsError } from "../../../protocol/model/errors.ts";
import { resolve } from "../../node-api/lexical-paths.ts";
import { finds } from "./refusals.ts";

export interface CopyAcrossOptions {
  /** Takes directories, and copies symlinks as they are. */
  recursive?: boolean | undefined;
  /** Keeps the times, and replaces a symlink that is in the way, as a rename would. */
  isMove?: boolean;
}

/**
 * Copies entry by entry, for two ends that are not both on the volume. It gives the paths that it
 * has copied, each directory after its contents.
 */
export async function copyAcross(
  fs: IFileSystem,
  source: string,
  destination: string,
  options: CopyAcrossOptions,
): Promise<string[]> {
  const site = { syscall: "cp", path: source, dest: destination };
  const stat = await (options.recursive ? fs.lstat(source) : fs.stat(source));
  if (stat.isDirectory && !options.recursive) throw new FsError("EISDIR", undefined, site);

  const look = fs.lstat(destination);
  const old = (await finds(look)) ? await look : undefined;
  if (old?.isDirectory && !stat.isDirectory) throw new FsError("EISDIR", undefined, site);
  const isInTheWay = stat.isSymbolicLink || (options.isMove && old?.isSymbolicLink && stat.isFile);
  if (old && isInTheWay) await fs.rm(destination);

  if (stat.isSymbolicLink) {
    await fs.symlink(await fs.readlink(source), destination);
    return [source];
  }
  const below: string[][] = [];
  if (stat.isDirectory) {
    await fs.mkdir(destination, { recursive: true });
    for (const name of await fs.readdir(source)) {
      below.push(await copyAcross(fs, resolve(source, name), resolve(destination, name), options));
    }
  } else {
    await fs.writeFile(destination, await fs.readFileBuffer(source));
  }
  if (!old || options.isMove) await fs.chmod(destination, stat.mode);
  if (options.isMove) await fs.utimes(destination, stat.mtime, stat.mtime);
  return [...below.flat(), source];
}
