import { isWithin } from "../../../protocol/model/absolute-paths.ts";
import type { DavLock } from "../../../protocol/wire/results.ts";
import type { VolumeUrls } from "../volume-urls.ts";
import { reviveStored } from "../xml/read.ts";
import { dav, escapeXml } from "../xml/write.ts";

const WRITE = dav("locktype", dav("write"));

export const SUPPORTED_LOCKS = [false, true]
  .map((shared) => dav("lockentry", scopeOf(shared) + WRITE))
  .join("");

/** A lock, as it is shown on the file or folder at `path`. */
export function activeLock(urls: VolumeUrls, lock: DavLock, path: string, isFolder: boolean) {
  const isInherited = isWithin(path, lock.path) && !isWithin(lock.path, path);
  const parts = [
    WRITE,
    scopeOf(lock.shared),
    dav("depth", lock.deep ? "infinity" : "0"),
    lock.owner && (reviveStored(lock.owner)?.xml ?? dav("owner", escapeXml(lock.owner))),
    dav("timeout", `Second-${lock.seconds}`),
    dav("locktoken", dav("href", escapeXml(lock.token))),
    dav("lockroot", dav("href", urls.hrefOf(lock.path, isFolder || isInherited))),
  ];
  return dav("activelock", parts.join(""));
}

function scopeOf(shared: boolean): string {
  return dav("lockscope", dav(shared ? "shared" : "exclusive"));
}
