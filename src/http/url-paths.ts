import * as v from "valibot";
import { FsError } from "../../protocol/model/errors.ts";

/** The file path in a URL's path, after its first `skipped` segments. Decodes exactly once. */
export function decodePath(pathname: string, skipped: number): string {
  return `/${pathname
    .split("/")
    .slice(skipped + 1)
    .map(decodeName)
    .join("/")}`;
}

function decodeName(segment: string): string {
  let name: string;
  try {
    name = decodeURIComponent(segment);
  } catch {
    throw new FsError("EINVAL", "the path is not percent-encoded UTF-8");
  }
  if (name.includes("/")) throw new FsError("EINVAL", "a name cannot hold a slash");
  return name;
}

/** Leaves nothing in a name that XML or HTML would have to escape. */
export function encodeName(name: string): string {
  const encode = (mark: string) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`;
  return encodeURIComponent(name).replace(/[!'()*]/g, encode);
}

/** What follows `/v1/volumes/<volume>/files`. A link's check and its route have to agree on it. */
export function filePathOf(pathname: string): string {
  return decodePath(pathname, 4);
}

/** A switch in a query. `?name` alone turns it on. */
export const queryFlag = v.pipe(
  v.optional(v.picklist(["", "true", "1", "false", "0"]), "false"),
  v.transform((text) => text !== "false" && text !== "0"),
);
