import { NoMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { type ErrorCode, FsError, messageOf } from "../../protocol/model/errors.ts";

const STATUS_OF: Record<ErrorCode, number> = {
  E2BIG: 413,
  EACCES: 403,
  EALREADY: 409,
  EBADF: 400,
  EBUSY: 409,
  ECONFLICT: 409,
  EDQUOT: 507,
  EEXIST: 409,
  EFBIG: 413,
  EINVAL: 400,
  EIO: 500,
  EISDIR: 409,
  ELOOP: 409,
  EMSGSIZE: 413,
  ENAMETOOLONG: 414,
  ENODATA: 404,
  ENODEV: 404,
  ENOENT: 404,
  ENOLCK: 409,
  ENOSPC: 507,
  ENOTDIR: 404,
  ENOTEMPTY: 409,
  ENOTSUP: 501,
  ENXIO: 404,
  EPERM: 403,
  EPIPE: 409,
  EPRECONDITION: 412,
  EPROTO: 400,
  ERANGE: 400,
  EROFS: 403,
  ESTALE: 409,
  ETIMEDOUT: 504,
  EXDEV: 409,
};

/** A refusal for which the code does not settle the status, or that needs headers. */
export class HttpError extends FsError {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(
    status: number,
    code: ErrorCode,
    detail: string,
    headers: Record<string, string> = {},
  ) {
    super(code, detail);
    this.status = status;
    this.headers = headers;
  }
}

/** A delay that is part of normal running, and so not worth a line in the log. */
export class TryAgain extends Error {}

export function errorResponse(error: unknown): Response {
  if (!(error instanceof FsError)) {
    // An object has restarted or is overloaded, or R2 has failed. Clients retry after a 503.
    const isForeseen = error instanceof TryAgain || error instanceof NoMemory;
    if (!isForeseen) console.warn(`a request failed: ${messageOf(error)}`);
    const message = `EAGAIN: resource temporarily unavailable (${messageOf(error)})`;
    return jsonResponse({ code: "EAGAIN", message }, 503, { "Retry-After": "1" });
  }
  const { code, message, detail } = error;
  return error instanceof HttpError
    ? jsonResponse({ code, message, detail }, error.status, error.headers)
    : jsonResponse({ code, message, detail }, STATUS_OF[code]);
}

export function jsonResponse(body: unknown, status = 200, headers = {}): Response {
  return Response.json(body, {
    status,
    headers: { ...headers, "Cache-Control": "no-store", "X-Content-Type-Options": "nosniff" },
  });
}

export function methodNotAllowed(allowed: string): HttpError {
  return new HttpError(405, "ENOTSUP", `this route takes ${allowed}`, { Allow: allowed });
}
