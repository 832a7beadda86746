/**
 * A dirty path's journal: all that it takes to finish its write-back, or to repeat any step of it
 * after a crash. It is stored as JSON, so the fields in this file stay.
 */

import type { Entry } from "../../../protocol/format/inode.ts";
import type { Metadata } from "../sources/source.ts";
import type { KnownFile, SourceKey } from "./inventory.ts";

export interface Journal {
  /** The file's copies: the objects that hold it, or are about to. */
  targets: ObjectCopy[];
  /**
   * If a directory had the path: its prefix in each source. An empty object with that key is the
   * directory's marker, which has to be deleted.
   */
  markers: SourceKey[];
  /** A directory at this path has been removed since the path was last clean. */
  wasDirectory?: boolean | undefined;
  /** What the file's object carried, before the file was renamed or edited. */
  metadata?: KeptMetadata | undefined;
  /**
   * The sizes and hashes of the contents that have been sent. By these, an object from our own put
   * of unknown outcome is told from an outsider's.
   */
  sent: string[];
  /** A multipart upload that is open. */
  upload?: (SourceKey & { id: string }) | undefined;
  /**
   * Until this time, a put or a delete of unknown outcome may still land, so the path is left
   * alone.
   */
  restsUntil?: number | undefined;
  /** The source that an admin has asked to move the file to. */
  destination?: string | undefined;
  /** Where the file was renamed to, and when. Its old object stays until the new one exists. */
  renamed?: { to: string; time: number } | undefined;
}

/** One copy of a file, in one source. */
export interface ObjectCopy extends SourceKey {
  /** The etag that the object was last known to have. It is null if there was no object. */
  etag: string | null;
  /** The stamp of the version of the file that the object holds. It is empty if none is known. */
  holds: string;
  /** The source's time for that version. It is unknown while a put may have replaced it. */
  modified?: number | undefined;
  /**
   * The object may have been put over the same bytes, and so have kept its etag. Somebody else's
   * delete of the old object could then still remove it, so it has to be checked again.
   */
  isUnconfirmed?: boolean | undefined;
}

/**
 * An object's metadata. The journal keeps it, since the object may be gone before the file is sent.
 */
export interface KeptMetadata {
  /** The stamp that the file had while its bytes were the object's. */
  holds: string;
  key: string;
  fields: Metadata;
}

/** A stamp names one version of a file. It changes whenever the bytes at a path do. */
export function stampOf(entry: Entry | undefined): string {
  if (!entry) return "";
  return entry.kind === "file" ? `${entry.ino}@${entry.version}` : `${entry.ino}/`;
}

export function copyOf({ source, key, etag, modified }: KnownFile, holds: string): ObjectCopy {
  return { source, key, etag, holds, modified: modified ?? undefined };
}
