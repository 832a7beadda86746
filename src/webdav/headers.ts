/** The request headers of RFC 4918 section 10, but for If. */
import { FsError } from "../../protocol/model/errors.ts";
import { DAV_LIMITS } from "./limits.ts";

export type Depth = "0" | "1" | "infinity";

export function depthOf({ headers, method }: Request, allowed: readonly Depth[]): Depth {
  const sent = headers.get("Depth")?.toLowerCase() ?? "infinity";
  const depth = allowed.find((it) => it === sent);
  if (!depth) throw new FsError("EINVAL", `Depth: ${method} takes ${allowed.join(" or ")}`);
  return depth;
}

export function mayOverwrite({ headers }: Request): boolean {
  const sent = headers.get("Overwrite")?.toUpperCase() ?? "T";
  if (sent !== "T" && sent !== "F") throw new FsError("EINVAL", "Overwrite: expected T or F");
  return sent === "T";
}

/**
 * Takes the first Timeout value that parses. The server may choose any, so a bad header is no
 * error.
 */
export function lockSecondsOf({ headers }: Request): number {
  const [wish, digits] = /\b(?:Infinite|Second-(\d+))/i.exec(headers.get("Timeout") ?? "") ?? [];
  if (!wish) return DAV_LIMITS.usualLockSeconds;
  return Math.max(1, Math.min(Number(digits ?? Infinity), DAV_LIMITS.lockSeconds));
}

/** The `webdav` npm client leaves the angle brackets out. */
export function lockTokenOf({ headers }: Request): string {
  const token = headers.get("Lock-Token")?.replace(/^<(.*)>$/, "$1");
  if (!token) throw new FsError("EINVAL", "Lock-Token: expected the token of the lock to release");
  return token;
}
