/** Where WebDAV wants another status than the file API gives, or a body in XML. */

import { lastNameOf } from "../../protocol/model/absolute-paths.ts";
import { type ErrorCode, FsError, hasCode } from "../../protocol/model/errors.ts";
import { statIfAny } from "../files/conditions.ts";
import { HttpError } from "../http/errors.ts";
import { depthOf } from "./headers.ts";
import type { DavRequest } from "./request.ts";
import { dav, escapeXml, isXmlText, xmlResponse } from "./xml/write.ts";

/** A refusal that RFC 4918 section 16 has a name for. */
export class NamedRefusal extends HttpError {
  readonly #element: string;

  constructor(status: number, code: ErrorCode, detail: string, name: string, href?: string) {
    super(status, code, detail);
    this.#element = dav(name, href && dav("href", href));
  }

  toResponse(): Response {
    const message = `<message xmlns="urn:durafs">${escapeXml(this.message)}</message>`;
    return xmlResponse(this.status, "error", this.#element + message);
  }
}

/** Turns an EBUSY into a 423. The error's detail starts with the lock's root, as a JSON string. */
export function locked({ urls, path }: DavRequest, { detail = "" }: FsError, name: string) {
  const [quoted] = /^"(?:[^"\\]|\\.)*"/.exec(detail) ?? [];
  const root = quoted ? String(JSON.parse(quoted)) : path;
  return new NamedRefusal(423, "EBUSY", detail, name, urls.hrefOf(root, false));
}

export function forbidden(detail: string): HttpError {
  return new HttpError(403, "EPERM", detail);
}

/** A name cannot be made in a folder that is missing: 409, not 404 (section 9.7.1). */
export function rethrowMissingParent(error: unknown): never {
  if (!hasCode(error, "ENOENT", "ENOTDIR")) throw error;
  throw new HttpError(409, error.code, "the parent folder does not exist");
}

/** A name that the SDK has made stays usable, but WebDAV makes none that its XML cannot carry. */
export async function requireXmlName({ router }: DavRequest, path: string): Promise<void> {
  if (isXmlText(lastNameOf(path)) || (await statIfAny(router, path, false))) return;
  throw new FsError("EINVAL", "a new name cannot hold a character that XML forbids");
}

/** A folder goes with all that is in it, so a client that asks for less is refused (section 9.6.1). */
export async function requireFullDepth({ request, router, path }: DavRequest): Promise<void> {
  if (depthOf(request, ["0", "1", "infinity"]) === "infinity") return;
  if ((await statIfAny(router, path, false))?.kind !== "directory") return;
  throw new FsError("EINVAL", `Depth: the ${request.method} of a folder takes infinity`);
}
