import { type ErrorCode, FsError, messageOf } from "../../../../protocol/model/errors.ts";
import { capitalise } from "./format.ts";

const SENTENCES: Partial<Record<ErrorCode, string>> = {
  EACCES: "Access was refused",
  EBUSY: "It is in use",
  EDQUOT: "The volume’s quota is used up",
  EEXIST: "That name is taken",
  EINVAL: "That is not allowed",
  EISDIR: "A folder has that name",
  ENAMETOOLONG: "The name is too long",
  ENODEV: "There is no such volume",
  ENOENT: "It does not exist, or has been moved",
  ENOTDIR: "It is not a folder",
  ENOTEMPTY: "The folder is not empty",
  ENOTSUP: "That is not possible here",
  EPRECONDITION: "It has changed meanwhile, so it was left alone",
  EROFS: "It cannot be changed",
  ETIMEDOUT: "The server did not answer in time, and a change may still have been made",
};

/** A failure, for someone who does not read error codes. */
export function explain(error: unknown): string {
  if (error instanceof FsError && SENTENCES[error.code]) {
    return `${SENTENCES[error.code]}${error.detail ? `: ${error.detail}` : ""}.`;
  }
  return capitalise(messageOf(error));
}
