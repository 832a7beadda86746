/**
 * The errors that a filesystem call can fail with. Their codes are on the wire and in stored
 * receipts, so none is ever renamed.
 */

/** Linux's number and libuv's wording for each code, so that messages read as Node's do. */
const ERRORS = {
  E2BIG: [7, "argument list too long"],
  EACCES: [13, "permission denied"],
  EALREADY: [114, "operation already in progress"],
  EBADF: [9, "bad file descriptor"],
  EBUSY: [16, "resource busy or locked"],
  /** Linux has no code for a transaction that lost to others; this borrows the number of EDEADLK. */
  ECONFLICT: [35, "transaction conflict"],
  EDQUOT: [122, "disk quota exceeded"],
  EEXIST: [17, "file already exists"],
  EFBIG: [27, "file too large"],
  EINVAL: [22, "invalid argument"],
  EIO: [5, "i/o error"],
  EISDIR: [21, "illegal operation on a directory"],
  ELOOP: [40, "too many symbolic links encountered"],
  EMSGSIZE: [90, "message too long"],
  ENAMETOOLONG: [36, "name too long"],
  ENODATA: [61, "no data available"],
  ENODEV: [19, "no such device"],
  ENOENT: [2, "no such file or directory"],
  ENOLCK: [37, "no locks available"],
  ENOSPC: [28, "no space left on device"],
  ENOTDIR: [20, "not a directory"],
  ENOTEMPTY: [39, "directory not empty"],
  ENOTSUP: [95, "operation not supported"],
  ENXIO: [6, "no such device or address"],
  EPERM: [1, "operation not permitted"],
  EPIPE: [32, "broken pipe"],
  /** Linux has no code for a failed `ifMatch`; this one borrows the number of ECANCELED. */
  EPRECONDITION: [125, "precondition failed"],
  EPROTO: [71, "protocol error"],
  ERANGE: [34, "result too large"],
  EROFS: [30, "read-only file system"],
  ESTALE: [116, "stale file handle"],
  ETIMEDOUT: [110, "connection timed out"],
  EXDEV: [18, "cross-device link not permitted"],
} as const;

export type ErrorCode = keyof typeof ERRORS;

export function isErrorCode(value: unknown): value is ErrorCode {
  return typeof value === "string" && Object.hasOwn(ERRORS, value);
}

/** The call that failed, in the terms that Node reports it. */
export interface CallSite {
  syscall: string;
  path?: string | undefined;
  dest?: string | undefined;
}

/** A definite refusal of a call, shaped like the errors of `node:fs`. */
export class FsError extends Error {
  readonly code: ErrorCode;
  readonly errno: number;
  /** The cause, where the code alone does not say it. */
  declare readonly detail?: string;
  declare readonly syscall?: string;
  declare readonly path?: string;
  declare readonly dest?: string;

  constructor(code: ErrorCode, detail?: string, site?: CallSite) {
    const [number, description] = ERRORS[code];
    super(`${code}: ${description}${describeSite(site)}${detail ? ` (${detail})` : ""}`);
    this.code = code;
    this.errno = -number;
    if (detail) this.detail = detail;
    if (site) this.syscall = site.syscall;
    if (site?.path !== undefined) this.path = site.path;
    if (site?.dest !== undefined) this.dest = site.dest;
  }
}

function describeSite(site: CallSite | undefined): string {
  if (!site) return "";
  const path = site.path === undefined ? "" : ` '${site.path}'`;
  const dest = site.dest === undefined ? "" : ` -> '${site.dest}'`;
  return `, ${site.syscall}${path}${dest}`;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is FsError {
  return error instanceof FsError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause instanceof Error ? `${error.message}: ${error.cause.message}` : error.message;
}
