/**
 * The open file behind a `FileHandle`. It is addressed by inode number, so it follows renames.
 * `DirectFile` is the kind that caches nothing and asks the server every time.
 */

import { isMountSlot } from "../../protocol/format/slots.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { type OpenFlags, targetOf } from "../node-api/open-flags.ts";
import type { Inode, OtherArguments, Router } from "../routing/router.ts";
import { Download, type Reading, type TransferOptions, type VolumeIo } from "./download.ts";
import { type UploadSource, upload, type Written } from "./upload.ts";

export interface WriteOptions extends TransferOptions {
  ifMatch?: string | undefined;
}

/** The operations that change an open file without writing bytes. */
export type InodeChange = "truncate" | "setattr" | "chown";

/** The handle makes one call at a time on this, and has already checked the open flags. */
export interface OpenFile {
  read(start: number, end: number | undefined, options?: TransferOptions): Promise<Reading>;
  write(source: UploadSource, position: number | "append", options: WriteOptions): Promise<Written>;
  stat(): Promise<Stat>;
  change<Name extends InodeChange>(op: Name, args: OtherArguments<Name>): Promise<void>;
  /** Makes every write so far durable. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** Does what `open(2)` does to the file, and gives its attributes after that. */
export async function openInode(router: Router, path: string, flags: OpenFlags, mode: number) {
  const { create, truncate, write, directory, noFollow } = flags;
  if (directory && create !== "never") throw new FsError("EINVAL");
  const position = truncate ? "replace" : "append";
  const { value: stat } = await (directory || (create === "never" && !truncate)
    ? router.call("stat", path, { follow: !noFollow })
    : router.call("write", targetOf(path, flags), { create, position, mode }));
  if (stat.kind === "directory" && (write || truncate)) throw new FsError("EISDIR");
  if (stat.kind !== "directory" && directory) throw new FsError("ENOTDIR");
  if (stat.kind === "symlink") throw new FsError("ELOOP");
  return stat;
}

export class DirectFile implements OpenFile {
  readonly inode: Inode;
  readonly #io: VolumeIo;

  constructor(io: VolumeIo, { ino, slot }: Stat) {
    this.#io = io;
    this.inode = { ino, slot };
  }

  read(start: number, end: number | undefined, options?: TransferOptions): Promise<Reading> {
    return Download.open(this.#io, this.inode, { ...options, start, end });
  }

  write(
    source: UploadSource,
    position: number | "append",
    options: WriteOptions,
  ): Promise<Written> {
    const args = { create: "never", mode: 0, position, ifMatch: options.ifMatch } as const;
    return upload(this.#io, this.inode, args, source, options);
  }

  async stat(): Promise<Stat> {
    return (await this.#io.router.call("stat", this.inode, { follow: false })).value;
  }

  async change<Name extends InodeChange>(op: Name, args: OtherArguments<Name>) {
    await this.#io.router.call(op, this.inode, args);
  }

  /** Each write was durable when it resolved. A mount also writes the file back. */
  async sync(): Promise<void> {
    if (isMountSlot(this.inode.slot)) await this.#io.router.call("flush", this.inode, {});
  }

  /** The server keeps nothing for an open file. */
  async close(): Promise<void> {}
}
