/** The properties that the server works out. */

import { contentTypeOf } from "../../../durable-objects/blobs/content-types.ts";
import { lastNameOf } from "../../../protocol/model/absolute-paths.ts";
import { etagHeader } from "../../files/conditions.ts";
import { httpDate } from "../../http/dates.ts";
import { isFolder, type Resource } from "../resources.ts";
import type { VolumeUrls } from "../volume-urls.ts";
import { DAV, dav, element, escapeXml, type XmlName } from "../xml/write.ts";
import { checksumsOf, OWNCLOUD } from "./checksums.ts";
import type { Property } from "./dead.ts";
import { activeLock, SUPPORTED_LOCKS } from "./lock-discovery.ts";
import { keyOf } from "./names.ts";

export interface Quota {
  used: number;
  available: number;
}

export interface Surroundings {
  urls: VolumeUrls;
  quota?: Quota | undefined;
}

/** A property's content as XML, or nothing if the resource does not have it. */
type Getter = (resource: Resource, surroundings: Surroundings) => string | undefined;

const DAV_GETTERS: Record<string, Getter> = {
  resourcetype: (resource) => (isFolder(resource) ? dav("collection") : ""),
  displayname: ({ path }, { urls }) => escapeXml(lastNameOf(path) || urls.volume),
  creationdate: ({ stat }) => new Date(stat.birthtime).toISOString().replace(/\.\d+/, ""),
  getlastmodified: ({ stat }) => httpDate(stat.mtime),
  getetag: ({ stat }) => etagHeader(stat),
  getcontentlength: (resource) => (isFolder(resource) ? undefined : String(resource.stat.size)),
  getcontenttype: (resource) => (isFolder(resource) ? undefined : contentTypeOf(resource.path)),
  supportedlock: () => SUPPORTED_LOCKS,
  lockdiscovery: (resource, { urls }) =>
    resource.notes.reservations
      .map((lock) => activeLock(urls, lock, resource.path, isFolder(resource)))
      .join(""),
  "quota-used-bytes": (_, { quota }) => quota?.used.toString(),
  "quota-available-bytes": (_, { quota }) => quota?.available.toString(),
};

const getChecksums: Getter = (resource) => {
  const checksums = checksumsOf(resource);
  return checksums && element({ namespace: OWNCLOUD, local: "checksum" }, escapeXml(checksums));
};

const LIVE = new Map<string, { name: XmlName; get: Getter }>(
  [
    ...Object.entries(DAV_GETTERS).map(([local, get]) => ({
      name: { namespace: DAV, local },
      get,
    })),
    { name: { namespace: OWNCLOUD, local: "checksums" }, get: getChecksums },
  ].map((live) => [keyOf(live.name), live]),
);

/** A client may give a resource a display name of its own (RFC 4918 section 15.2). */
export function isProtected(key: string): boolean {
  return LIVE.has(key) && key !== `{${DAV}}displayname`;
}

export function* liveProperties(
  resource: Resource,
  surroundings: Surroundings,
  wanted: (key: string) => boolean,
): Generator<Property> {
  for (const [key, { name, get }] of LIVE) {
    const content = wanted(key) ? get(resource, surroundings) : undefined;
    if (content !== undefined) yield { name, xml: element(name, content) };
  }
}
