/** ownCloud's checksums, by which rclone compares files without reading them. */
import { toHex } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { type Resource, XATTR_PREFIX } from "../resources.ts";

export const OWNCLOUD = "http://owncloud.org/ns";
export const CHECKSUMS_XATTR = `${XATTR_PREFIX}checksums`;

const ALGORITHMS: Record<string, string> = { MD5: "MD5", SHA1: "SHA-1", SHA256: "SHA-256" };

/** Checksums are stored with the ETag that they belong to, so any later write voids them. */
export function checksumsXattr({ etag }: Stat, checksums: string): [string, string] {
  return [CHECKSUMS_XATTR, `${etag} ${checksums}`];
}

export function checksumsOf({ stat, notes }: Resource): string | undefined {
  const [, stored] = notes.xattrs.find(([name]) => name === CHECKSUMS_XATTR) ?? [];
  return stored?.startsWith(`${stat.etag} `) ? stored.slice(stat.etag.length + 1) : undefined;
}

export interface Checksum {
  algorithm: string;
  hex: string;
  text: string;
}

/** The checksum that the client sent. It is ignored if its algorithm cannot be checked here. */
export function claimedChecksum({ headers }: Request): Checksum | undefined {
  const [, sentLabel = "", sentHex = ""] =
    /^(\w+):(\S+)/.exec(headers.get("OC-Checksum") ?? "") ?? [];
  const [label, hex] = [sentLabel.toUpperCase(), sentHex.toLowerCase()];
  const algorithm = ALGORITHMS[label];
  return algorithm ? { algorithm, hex, text: `${label}:${hex}` } : undefined;
}

/** Passes a body on, and throws at its end if it was not the one that the client summed. */
export async function* verified(body: AsyncIterable<Uint8Array>, { algorithm, hex }: Checksum) {
  const hasher = new crypto.DigestStream(algorithm);
  const writer = hasher.getWriter();
  for await (const part of body) {
    await writer.write(part);
    yield part;
  }
  await writer.close();
  const actual = toHex(new Uint8Array(await hasher.digest));
  if (actual !== hex)
    throw new FsError("EINVAL", `OC-Checksum: the body's ${algorithm} is ${actual}`);
}
