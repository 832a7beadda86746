/**
 * A shard's part in `fsck`: it checks its own rows a page at a time, and confirms what other shards
 * say of them. It changes nothing. The types that it exports cross RPC, so their fields stay.
 */
import {
  CHUNK_BYTES,
  type ChunkId,
  chunkCount,
  chunkLength,
} from "../../../protocol/format/chunks.ts";
import type { Directory, EntryHead } from "../../../protocol/format/inode.ts";
import type { SlotRange } from "../../../protocol/format/slots.ts";
import type { Database } from "../../platform/database.ts";
import type { PathLocks } from "../locks/path-locks.ts";
import { ARRIVING, type EntryReader } from "../rows/entries.ts";
import type { Extents } from "../rows/extents.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import { DETACHED, ROOT_ID, type SkeletonReader } from "../rows/skeleton.ts";
import type { SplitPhase } from "../rows/split-phase.ts";
import type { Totals } from "../rows/totals.ts";
import { Ancestry } from "./ancestry.ts";

export const AUDIT_TABLES = ["directories", "entries", "extents", "xattrs"] as const;

export interface AuditCursor {
  table: (typeof AUDIT_TABLES)[number];
  /** The key of the last row that has been checked. */
  after: number;
  /** How many chunks of the next extent have been reported. */
  chunk?: number | undefined;
  /** What the entries have added up to so far, and the revision that they were counted at. */
  tally?: { entries: number; bytes: number; revision: number } | undefined;
}

/**
 * An edge of the tree: the link from a parent to a directory, by one name. It is stored twice, as
 * an entry on the parent's shard and as a row in skeletons, and `fsck` checks that they agree.
 */
export interface Edge {
  id: number;
  slot: number;
  parent: number;
  parentSlot: number;
  /** The directory's whole path, or with `isBrief` only its name. */
  keys: string[];
  isBrief?: boolean | undefined;
}

export interface StoredChunk extends ChunkId {
  length: number;
  ino: number;
  /** The file's path, unless the page was asked for with `isBrief`. */
  path?: string | undefined;
}

export interface AuditPage {
  problems: string[];
  /**
   * The edges in this shard's skeleton or entries. The caller checks them with the other shards.
   */
  edges: Edge[];
  chunks: StoredChunk[];
  next: AuditCursor | undefined;
}

/** A page that is being filled. */
interface Pass extends AuditPage {
  ancestry: Ancestry;
  isBrief: boolean;
}

const PAGE_ROWS = 500;
/** A page of entries ends early once it has read this many of their extents. */
const PAGE_EXTENTS = 10_000;

interface Deps {
  /** The open commit attempts, whose changes may name blobs. */
  intents: { open(): unknown[] };
  db: Database;
  slots: OwnedSlots;
  split: Pick<SplitPhase, "current" | "isCleaningUp">;
  locks: Pick<PathLocks, "isHeld">;
  totals: Pick<Totals, "current">;
  skeleton: SkeletonReader;
  entries: EntryReader;
  extents: Pick<Extents, "isUsed">;
}

export class Audit {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /**
   * Checks one page of rows. With `isBrief` it leaves out whole paths, whose cost grows with their
   * depth. Only earlier releases ask for a page with paths.
   */
  page(cursor: AuditCursor, maxChunks: number, isBrief = false): AuditPage {
    const found: AuditPage = { problems: [], edges: [], chunks: [], next: undefined };
    const page = { ...found, ancestry: this.#newAncestry(), isBrief };
    const rest = {
      directories: () => this.#directories(cursor, page),
      entries: () => this.#entries(cursor, page),
      extents: () => this.#extents(cursor, page, maxChunks),
      xattrs: () => this.#xattrs(cursor, page),
    }[cursor.table]();
    const table = AUDIT_TABLES[AUDIT_TABLES.indexOf(cursor.table) + 1];
    return { ...found, next: rest ?? (table && { table, after: 0 }) };
  }

  /** The paths of the inodes that a problem names. One that is not in the tree here gets null. */
  pathsOf(inos: readonly number[]): (string[] | null)[] {
    const { skeleton, entries } = this.#deps;
    const ancestry = this.#newAncestry();
    return inos.map((ino) => {
      const row = skeleton.get(ino) ?? entries.byIno(ino);
      return (row && ancestry.keysOf(row)) ?? null;
    });
  }

  /**
   * Says for each edge whether this shard's `table` has it too. It says null if the row belongs on
   * another shard or a change is under way. An edge without its path cannot be checked for locks,
   * so after a no the caller has to ask again with the path.
   */
  confirm(table: "directories" | "entries", edges: readonly Edge[]): (boolean | null)[] {
    const { skeleton, entries, locks } = this.#deps;
    const ancestry = this.#newAncestry();
    return edges.map(({ id, slot, parent, parentSlot, keys, isBrief }) => {
      // A split may have taken the row to another shard since the caller looked at its map.
      if (
        !this.#deps.slots.owns(table === "entries" ? parentSlot : slot) &&
        !this.#isAncestor(table, id)
      )
        return null;
      if (!isBrief && locks.isHeld(keys, "subtree")) return null;
      const row = table === "entries" ? entries.byIno(id) : skeleton.get(id);
      const isSame = row?.parent === parent && row.key === keys.at(-1) && row.slot === slot;
      return isSame && ancestry.isInTree(parent);
    });
  }

  #newAncestry(): Ancestry {
    const { skeleton, split } = this.#deps;
    return new Ancestry({ skeleton, split });
  }

  #isAncestor(table: "directories" | "entries", id: number): boolean {
    const { skeleton, split } = this.#deps;
    return table === "directories" && !split.isCleaningUp && skeleton.hasChildren(id);
  }

  /** Whether each chunk belongs to a file, an upload, an open commit or the garbage list here. */
  accountsFor(chunks: readonly ChunkId[]): { range: SlotRange; verdicts: boolean[] } {
    const { db, extents, slots } = this.#deps;
    const listed = db.all<{ blob: string; first: number; last: number }>(
      `SELECT blob, first, last FROM garbage WHERE blob IN (SELECT value FROM json_each(?1))
       UNION ALL SELECT blob, 0, chunks FROM uploads WHERE blob IN (SELECT value FROM json_each(?1))`,
      JSON.stringify([...new Set(chunks.map(({ blob }) => blob))]),
    );
    const ranges = Map.groupBy(listed, ({ blob }) => blob);
    const intents = this.#deps.intents.open().map((intent) => JSON.stringify(intent));
    const verdicts = chunks.map(
      (chunk) =>
        intents.some((intent) => intent.includes(chunk.blob)) ||
        ranges
          .get(chunk.blob)
          ?.some(({ first, last }) => first <= chunk.index && chunk.index < last) ||
        extents.isUsed(chunk),
    );
    return { range: slots.range, verdicts };
  }

  #directories({ after }: AuditCursor, page: Pass): AuditCursor | undefined {
    const { db, skeleton, split } = this.#deps;
    const query = `SELECT * FROM directories WHERE ino > ? ORDER BY ino LIMIT ${PAGE_ROWS}`;
    const rows = db.all<Directory>(query, after);
    for (const row of rows) {
      if (row.ino === ROOT_ID || row.parent === DETACHED) continue;
      if (split.current && !this.#deps.slots.owns(row.slot)) continue;
      if (!skeleton.get(row.parent)) page.problems.push(`directory ${row.ino} has no parent row`);
      if (!this.#addEdge(page, row) || this.#deps.slots.owns(row.slot)) continue;
      if (!skeleton.hasChildren(row.ino)) {
        page.problems.push(`${describe(page, row)} is in the skeleton without need`);
      }
    }
    return nextPage("directories", rows);
  }

  #entries({ after, tally: counted }: AuditCursor, page: Pass): AuditCursor | undefined {
    const { entries, skeleton, totals } = this.#deps;
    const { revision } = totals.current;
    const tally = { ...(counted ?? { entries: 0, bytes: 0, revision }) };
    const rows = entries.pageByIno(after, PAGE_ROWS);
    let extentsRead = 0;
    for (const row of rows) {
      if (entries.isLeftOver(row)) continue;
      tally.entries++;
      tally.bytes += row.size;
      const parent = skeleton.get(row.parent);
      if (row.parent !== ARRIVING && !(parent && this.#deps.slots.owns(parent.slot))) {
        page.problems.push(`inode ${row.ino} is in directory ${row.parent}, which is not here`);
      }
      if (row.kind === "directory") this.#addEdge(page, row);
      else if (!this.#extentsAddUp(row)) {
        page.problems.push(
          `the extents of ${describe(page, row)} overlap, or do not match its entry`,
        );
      }
      extentsRead += row.extents;
      if (extentsRead >= PAGE_EXTENTS) return { table: "entries", after: row.ino, tally };
    }
    const next = nextPage("entries", rows);
    if (next) return { ...next, tally };
    const { entries: count, bytes } = totals.current;
    if (tally.revision === revision && (tally.entries !== count || tally.bytes !== bytes)) {
      page.problems.push(
        `the totals say ${count} entries and ${bytes} bytes, the rows ${tally.entries} and ${tally.bytes}`,
      );
    }
    return undefined;
  }

  #extentsAddUp({ ino, size, extents, backlog }: EntryHead): boolean {
    const rows = this.#deps.db.all<{ offset: number; length: number; inline: number | null }>(
      "SELECT offset, length, length(data) AS inline FROM extents WHERE ino = ? ORDER BY offset",
      ino,
    );
    let end = 0;
    let inlineBytes = 0;
    for (const { offset, length, inline } of rows) {
      if (offset < end || length === 0 || (inline ?? length) !== length) return false;
      end = offset + length;
      inlineBytes += inline ?? 0;
    }
    return end <= size && rows.length === extents && inlineBytes === backlog;
  }

  #extents(cursor: AuditCursor, page: Pass, maxChunks: number): AuditCursor | undefined {
    type Row = Record<"id" | "ino" | "length" | "size" | "start", number> & { blob: string | null };
    const rows = this.#deps.db.all<Row>(
      `SELECT id, ino, length, blob, blob_size AS size, blob_offset AS start FROM extents
       WHERE id > ? ORDER BY id LIMIT ${PAGE_ROWS}`,
      cursor.after,
    );
    let { after, chunk: done = 0 } = cursor;
    for (const { id, ino, length, blob, size, start } of rows) {
      const file = this.#deps.entries.byIno(ino);
      if (!file && !this.#deps.split.isCleaningUp) {
        page.problems.push(`an extent belongs to inode ${ino}, which is not here`);
      }
      if (file && blob !== null) {
        const first = Math.floor(start / CHUNK_BYTES);
        for (let index = first + done; index < chunkCount(start + length); index++) {
          if (page.chunks.length === maxChunks)
            return { table: "extents", after, chunk: index - first };
          page.chunks.push({
            blob,
            index,
            length: chunkLength(size, index),
            ino,
            path: page.isBrief ? undefined : describe(page, file),
          });
        }
      }
      after = id;
      done = 0;
    }
    return rows.length === PAGE_ROWS ? { table: "extents", after } : undefined;
  }

  #xattrs({ after }: AuditCursor, page: AuditPage): AuditCursor | undefined {
    const rows = this.#deps.db.all<{ ino: number; orphaned: number }>(
      `SELECT ino, ino NOT IN (SELECT ino FROM entries) AND
         ino NOT IN (SELECT ino FROM directories) AS orphaned
       FROM xattrs WHERE ino > ? GROUP BY ino ORDER BY ino LIMIT ${PAGE_ROWS}`,
      after,
    );
    for (const { ino, orphaned } of rows) {
      if (orphaned) page.problems.push(`xattrs belong to inode ${ino}, which is not here`);
    }
    return nextPage("xattrs", rows);
  }

  /**
   * Adds a row's edge to the page, and says whether it did. It skips a row that is out of the tree.
   */
  #addEdge({ edges, ancestry, isBrief }: Pass, row: Directory | EntryHead): boolean {
    const { ino, slot, parent, key } = row;
    if (!ancestry.isInTree(parent)) return false;
    const keys = isBrief ? [key] : ancestry.keysOf(row);
    const parentSlot = this.#deps.skeleton.require(parent).slot;
    if (keys) edges.push({ id: ino, slot, parent, parentSlot, keys, isBrief });
    return keys !== undefined;
  }
}

/** How a problem names an inode. */
export function nameOf(ino: number, keys: readonly string[] | null | undefined): string {
  return keys ? JSON.stringify(`/${keys.join("/")}`) : `inode ${ino}`;
}

function describe({ ancestry }: Pass, row: Directory | EntryHead): string {
  return nameOf(row.ino, ancestry.keysOf(row));
}

function nextPage(table: AuditCursor["table"], rows: { ino: number }[]): AuditCursor | undefined {
  const last = rows[PAGE_ROWS - 1];
  return last && { table, after: last.ino };
}
