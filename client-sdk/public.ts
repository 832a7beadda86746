/// <reference lib="esnext.disposable" preserve="true" />
/** What the package exports on every platform, beside `connect`. */

export { EPHEMERAL_XATTR } from "../protocol/model/ephemeral.ts";
export { type ErrorCode, FsError } from "../protocol/model/errors.ts";
export { LIMITS } from "../protocol/model/limits.ts";
export type { ConnectOptions } from "./connect.ts";
export type { Progress, TransferOptions } from "./data/download.ts";
export type { FileHandle } from "./file-handle.ts";
export type { FileSystem, MkdirOptions, ReaddirOptions, Transaction } from "./file-system.ts";
export type { MoveOptions } from "./move/move.ts";
export type { PathLike } from "./node-api/arguments.ts";
export { constants } from "./node-api/constants.ts";
export type { Data, ReadFileOptions, WriteFileOptions } from "./node-api/contents.ts";
export type { CpOptions } from "./node-api/cp-options.ts";
export type { Dir } from "./node-api/directories.ts";
export type { Encoding } from "./node-api/encodings.ts";
export type { GlobOptions } from "./node-api/glob.ts";
export type { RmOptions } from "./node-api/remove.ts";
export type { BigIntStats, Dirent, Stats, StatsFs } from "./node-api/stats.ts";
export type { ReadStreamOptions, WriteStreamOptions } from "./node-api/streams.ts";
export type { Locality } from "./pipelines/locate.ts";
export type { WatchEvent, Watcher, WatchOptions } from "./pipelines/watch.ts";
export { TransactionConflictError, type TransactionOptions } from "./transaction/options.ts";
export { withTransaction } from "./transaction/with-transaction.ts";
