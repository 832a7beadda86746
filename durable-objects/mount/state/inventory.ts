import { foreignBlobId } from "../../../protocol/format/blob-ids.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import type { Version } from "../sources/source.ts";
import type { Copy } from "../sources/sources.ts";
import type { MountConfig } from "./config.ts";
import { atOrBelow, join, split } from "./paths.ts";
import type { Summaries } from "./summaries.ts";
import type { MountTree } from "./tree.ts";

/** An object that a source was seen to hold. */
export interface KnownFile extends Copy, Version {
  /** The foreign blob id by which extents point to it. The copies of one version share the id. */
  blob: string;
  /** When the source says that the object was written, if known. `mtime` is the file's own time. */
  modified: number | null;
}

/**
 * A key in one source. For a directory, it is the prefix of the keys below it, with its final
 * slash.
 */
export type SourceKey = Omit<Copy, "etag">;

/** What the sources have at one path. Each list is in the sources' order of precedence. */
export interface ObjectsAtPath {
  directories: SourceKey[];
  files: KnownFile[];
}

/** An object or a common prefix, with its whole key. */
export interface SeenKey {
  key: string;
  version?: Version | undefined;
}

const IDS_PER_SERIES = 0x10000;
const COLUMNS = "source, object AS key, etag, size, mtime, blob, modified";

interface Deps {
  db: Database;
  runtime: Runtime;
  config: Pick<MountConfig, "sources" | "index">;
  tree: Pick<MountTree, "entryAt">;
  summaries: Pick<Summaries, "add">;
}

/**
 * What the sources were last seen to hold, by path. It may be out of date, so every read and write
 * of an object is made conditional on the etag that is noted here.
 */
export class Inventory {
  readonly #deps: Deps;
  #series = { uniqueId: "", next: IDS_PER_SERIES };

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  at(path: string): ObjectsAtPath {
    const { db } = this.#deps;
    const { sources } = this.#deps.config;
    if (path === "") {
      return { directories: sources.all.map(({ name }) => ({ source: name, key: "" })), files: [] };
    }
    const { directory, name } = split(path);
    // Left to itself, SQLite would go through the whole directory by the primary key.
    const query = `SELECT ${COLUMNS} FROM objects INDEXED BY objects_by_name
      WHERE directory = ? AND name = ? ORDER BY source, object`;
    const rows = this.#ranked(db.all<KnownFile>(query, directory, name));
    const directories = rows.filter(({ key }) => key.endsWith("/"));
    return {
      // A source may have one name in two Unicode forms. Only the first of them counts.
      directories: directories.filter((it, index) => it.source !== directories[index - 1]?.source),
      files: rows.filter(({ key }) => !key.endsWith("/")),
    };
  }

  /**
   * The copies of the version that the tree shows: that of the first source which has the file.
   * There are none if a directory hides the file.
   */
  copiesAt(path: string): KnownFile[] {
    const { directories, files } = this.at(path);
    return directories.length > 0 ? [] : files.filter(({ blob }) => blob === files[0]?.blob);
  }

  copiesOf(blob: string): (KnownFile & { directory: string; name: string })[] {
    const query = `SELECT ${COLUMNS}, directory, name FROM objects WHERE blob = ?`;
    return this.#ranked(this.#deps.db.all(query, blob));
  }

  /** The keys that a source was seen to have in a directory, in a range of its own order. */
  between(
    directory: string,
    source: string,
    after: string,
    last: string | undefined,
    limit: number,
  ) {
    // SQLite sorts any text before a BLOB, so `x''` gives an open range an end for the index.
    return this.#deps.db.all<KnownFile>(
      `SELECT ${COLUMNS} FROM objects WHERE directory = ? AND source = ?
       AND object > ? AND object <= coalesce(?, x'') ORDER BY object LIMIT ?`,
      ...[directory, source, after, last ?? null, limit],
    );
  }

  /**
   * Records an object or a directory that a source has. An object with no `known.blob` takes the
   * blob id of a copy with the same etag and size, or else a new one.
   */
  note(
    path: string,
    source: string,
    { key, version }: SeenKey,
    known: Partial<Pick<KnownFile, "blob" | "modified">> = {},
  ): void {
    const { blob, modified = version?.mtime } = known;
    const { db } = this.#deps;
    const { directory, name } = split(path);
    const isTwin = ({ etag, size }: Version) => etag === version?.etag && size === version.size;
    const blobOf = () => blob ?? this.at(path).files.find(isTwin)?.blob ?? this.#newBlobId();
    db.run(
      `INSERT OR REPLACE INTO objects (directory, source, object, name, etag, size, mtime, blob, modified)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[directory, source, key, name],
      ...(version ? [version.etag, version.size, version.mtime, blobOf()] : Array(4).fill(null)),
      modified ?? null,
    );
  }

  /** Records that a source has every directory above an object that has just been written to it. */
  noteAncestors(path: string, { source, key }: SourceKey): void {
    const segments = key.split("/").slice(0, -1);
    for (let above = split(path).directory; above !== ""; above = split(above).directory) {
      const prefix = `${segments.join("/")}/`;
      segments.pop();
      // Even a known directory may be missing from the summary, if it was empty when that was made.
      this.#deps.summaries.add(source, above);
      const isKnown = this.at(above).directories.some((it) => it.source === source);
      if (!isKnown) this.note(above, source, { key: prefix });
    }
  }

  /** Forgets one key of a source, and for a directory all that source's keys below it. */
  forget(path: string, { source, key }: SourceKey): void {
    const { db } = this.#deps;
    const query = "DELETE FROM objects WHERE directory = ? AND source = ? AND object = ?";
    db.run(query, split(path).directory, source, key);
    if (!key.endsWith("/")) return;
    db.run(`DELETE FROM objects WHERE ${atOrBelow("directory")} AND source = ?2`, path, source);
  }

  /** The key that a path has, or would have, in a source. It keeps that source's spellings. */
  keyIn(source: string, path: string): string {
    const { directory, name } = split(path);
    const spelling = this.#deps.tree.entryAt(path)?.name ?? name;
    const parent = this.at(directory).directories.find((it) => it.source === source);
    const prefix = parent?.key ?? (directory === "" ? "" : `${this.keyIn(source, directory)}/`);
    return prefix + spelling;
  }

  /**
   * Makes ids in sequence, since those share pages of the index. Random ones would write one each.
   */
  #newBlobId(): string {
    const { runtime } = this.#deps;
    const { index } = this.#deps.config;
    if (this.#series.next === IDS_PER_SERIES)
      this.#series = { uniqueId: runtime.uniqueId(), next: 0 };
    const number = (this.#series.next++).toString(16).padStart(4, "0");
    return foreignBlobId(index, this.#series.uniqueId.slice(0, -4) + number);
  }

  #ranked<Row extends SourceKey>(rows: Row[]): Row[] {
    const { sources } = this.#deps.config;
    return rows.sort((a, b) => sources.rankOf(a.source) - sources.rankOf(b.source));
  }
}

/**
 * Whether one of a source's times is surely after another. S3 gives some in whole seconds, and
 * others more finely.
 */
export function isLater(time: number, other: number): boolean {
  return other % SECOND === 0 ? time >= other + SECOND : time > other;
}

/** The last segment of an object's key, or of a common prefix. */
export function segmentOf(key: string): string {
  return split(key.replace(/\/$/, "")).name;
}

/** The path below the mount of an object or a common prefix that is listed in `directory`. */
export function pathIn(directory: string, key: string): string {
  return join(directory, keyOf(segmentOf(key)));
}
