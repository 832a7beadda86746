/** What a COPY or MOVE says when it does not go to plan. */
import { hasCode, messageOf } from "../../../protocol/model/errors.ts";
import { HttpError } from "../../http/errors.ts";
import type { VolumeUrls } from "../volume-urls.ts";
import { dav, escapeXml, multistatus, responseFor, statusLine } from "../xml/write.ts";
import type { Failure } from "./removal.ts";

/** A 404 would say that the source is gone, when only a part of either tree has changed. */
export function rethrowDisturbed(error: unknown): never {
  if (!hasCode(error, "ENOENT", "ENOTDIR", "EEXIST")) throw error;
  const detail = "the destination's parent is no folder, or a name changed during the copy";
  throw new HttpError(409, error.code, detail);
}

/**
 * An error for a request that was done in part. Its cause's own status could suggest that nothing
 * changed.
 */
export function doneInPart(state: string, cause: unknown): HttpError {
  return new HttpError(500, "EIO", `${state}: ${messageOf(cause)}`);
}

/** The destination is whole, but these are still there (RFC 4918 section 9.9.4). */
export function notRemoved(urls: VolumeUrls, failures: readonly Failure[]) {
  const describe = ({ path, error }: Failure) => {
    const status = hasCode(error, "EBUSY") ? 423 : 500;
    const reason = escapeXml(`the destination is whole, but this stays: ${messageOf(error)}`);
    return responseFor(
      urls.hrefOf(path, false),
      statusLine(status) + dav("responsedescription", reason),
    );
  };
  return multistatus(failures.map(describe));
}
