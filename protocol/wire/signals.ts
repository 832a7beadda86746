/**
 * Signals: answers that tell the SDK what to do next, and are not meant for its user. Each travels
 * as an error with a borrowed errno, because released clients and servers expect that. Only this
 * module knows those codes. All other code throws and catches the classes.
 */
import { FsError } from "../model/errors.ts";

/** The shard will not store these bytes inline, so the client has to upload them as chunks. */
export class UploadNeeded extends FsError {
  constructor(reason?: string) {
    super("EMSGSIZE", reason);
  }
}

/** The file cannot take this upload where it is now, so the client has to upload the bytes again. */
export class UploadMisplaced extends FsError {
  constructor(reason?: string) {
    super("EXDEV", reason);
  }
}

const UPLOAD_GONE = "the upload has expired, or was finished already";

/** The shard no longer knows the upload. Unlike other timeouts, no retry will help. */
export class UploadGone extends FsError {
  constructor() {
    super("ETIMEDOUT", UPLOAD_GONE);
  }
}

/** The volume has no such shard, so the client's shard map is that of a deleted volume. */
export class UnknownShard extends FsError {
  constructor(reason?: string) {
    super("ENXIO", reason);
  }
}

const UNKNOWN_MOUNT = "the volume has no such mount";

/** The volume has no such mount, so the client has to resolve the path from the root again. */
export class UnknownMount extends FsError {
  constructor() {
    super("ESTALE", UNKNOWN_MOUNT);
  }
}

const UNKNOWN_OPERATION = "unknown operation";

/** The object runs an older release, so the client has to do without this operation. */
export class UnknownOperation extends FsError {
  /** `detail` is the object's own wording, which names the operation. */
  constructor(detail = UNKNOWN_OPERATION) {
    super("ENOTSUP", detail);
  }
}

/**
 * Gives an error that has come off the wire its signal's class, if it is one. `op` is the operation
 * that it answers, since EMSGSIZE and EXDEV are signals only for a `write`.
 */
export function reviveSignal(error: FsError, op?: string): FsError {
  const { code, detail } = error;
  if (code === "EMSGSIZE" && op === "write") return new UploadNeeded(detail);
  if (code === "EXDEV" && op === "write") return new UploadMisplaced(detail);
  if (code === "ETIMEDOUT" && detail === UPLOAD_GONE) return new UploadGone();
  if (code === "ESTALE" && detail === UNKNOWN_MOUNT) return new UnknownMount();
  if (code === "ENOTSUP" && detail?.startsWith(UNKNOWN_OPERATION))
    return new UnknownOperation(detail);
  return code === "ENXIO" ? new UnknownShard(detail) : error;
}
