/// <reference lib="esnext.disposable" preserve="true" />
/** What the package exports on every platform, beside `connect`. */

export { EPHEMERAL_XATTR } from "../protocol/model/ephemeral.ts";
export { type ErrorCode, FsError } from "../protocol/model/errors.ts";
export { LIMITS } from "../protocol/model/limits.ts";
export type { Admin } from "./api/admin.ts";
export { type ConnectAdminOptions, connectAdmin } from "./api/connect-admin.ts";
export type * from "./api/types.ts";
export type { Data, ReadFileOptions, WriteFileOptions } from "./data/contents.ts";
export type { Progress, TransferOptions } from "./data/download.ts";
export type { CpOptions } from "./fs/copy/cp-options.ts";
export type { Dir, TemporaryDirectory } from "./fs/directories.ts";
export type { Locality } from "./fs/ephemeral/locate.ts";
export type { FileHandle } from "./fs/file-handle.ts";
export type { FileSystem, MkdirOptions, ReaddirOptions, Transaction } from "./fs/file-system.ts";
export { fromRpc } from "./fs/from-rpc.ts";
export type { GlobOptions } from "./fs/glob/glob.ts";
export type { MoveOptions } from "./fs/move/move.ts";
export type { RmOptions } from "./fs/remove.ts";
export type { DiskUsage } from "./fs/walk/du.ts";
export type { GrepMatch, GrepOptions } from "./fs/walk/grep.ts";
export type { WalkEntry, WalkOptions } from "./fs/walk/walk.ts";
export { withTransaction } from "./fs/with-transaction.ts";
export type { PathLike } from "./node-api/arguments.ts";
export { constants } from "./node-api/constants.ts";
export type { Encoding } from "./node-api/encodings.ts";
export type { BigIntStats, Dirent, Stats, StatsFs } from "./node-api/stats.ts";
export type { ConnectOptions } from "./session/connect.ts";
export type { SubOptions, VolumeName } from "./session/options.ts";
export type { ReadStreamOptions, WriteStreamOptions } from "./streaming/streams.ts";
export { TransactionConflictError, type TransactionOptions } from "./transaction/options.ts";
export type { WatchEvent, Watcher, WatchOptions } from "./watch/watch.ts";
