/**
 * Makes a transaction's changes to its overlay, and keeps them within what one commit can carry.
 * Every change is preceded by `guard`, so each name that changes is in the read set.
 */
import { type Extent, endOf } from "../../protocol/format/extents.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Kind } from "../../protocol/model/rules.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { UploadNeeded } from "../../protocol/wire/signals.ts";
import type { Revision } from "../../protocol/wire/transactions.ts";
import { Draft } from "./draft.ts";
import { Node } from "./node.ts";
import type { Observations } from "./observations.ts";
import { NotObserved, type ResolvedInOverlay } from "./overlay.ts";

export class Changes {
  readonly #observations: Observations;
  readonly #runtime: Runtime;
  readonly #touched = new Set<Node>();
  #edits = 0;
  #inlineBytes = 0;
  #serial = 0;

  constructor(observations: Observations, runtime: Runtime) {
    this.#observations = observations;
    this.#runtime = runtime;
  }

  /**
   * Checks that these names have been observed and fit in the commit, and asks for their write
   * locks.
   */
  guard(...targets: ResolvedInOverlay[]): void {
    for (const { directory, name, key } of targets) {
      if (!directory.origin || directory.changed?.has(key)) continue;
      const names = [...directory.origin, name];
      if (!this.#observations.intendWrite(names)) throw new NotObserved(names, { isWrite: true });
    }
    const entries = targets.flatMap(({ entry }) => entry ?? []);
    // A free name counts if something is made there, and not if something moves there.
    const added = entries.length > 0 ? entries.filter((it) => !this.#touched.has(it)).length : 1;
    if (this.#touched.size + added > LIMITS.transactionChanges) {
      throw new FsError(
        "E2BIG",
        `a transaction changes at most ${LIMITS.transactionChanges} names`,
      );
    }
  }

  /** Throws if one more write would not fit in the commit. `UploadNeeded` has its bytes uploaded. */
  requireRoom(file: Node | undefined, replaces: boolean, inlineBytes: number): void {
    const freed = replaces ? file?.draft : undefined;
    if (this.#edits - (freed?.edits.length ?? 0) + (replaces ? 2 : 1) > LIMITS.transactionEdits) {
      throw new FsError("E2BIG", `a transaction makes at most ${LIMITS.transactionEdits} writes`);
    }
    const total = this.#inlineBytes - (freed?.inlineBytes ?? 0) + inlineBytes;
    // A few large files would use up the room that many small ones need.
    const isLargeFile = replaces && inlineBytes > LIMITS.inlineFileBytes;
    if (isLargeFile || total > LIMITS.transactionInlineBytes) throw new UploadNeeded();
  }

  create({ directory, name, key }: ResolvedInOverlay, kind: Kind, mode: number, size = 0): Node {
    const node = new Node(kind, directory, name, true);
    const now = this.#runtime.now();
    const times = { atime: now, mtime: now, ctime: now, birthtime: now };
    // This inode number is far above any that a shard hands out. The commit assigns a real one.
    const ino = Number.MAX_SAFE_INTEGER - this.#serial;
    node.stat = { kind, ino, slot: 0, mode, size, ...times, etag: this.#newEtag() };
    node.extents = [];
    node.xattrs = new Map();
    directory.setChild(key, node);
    this.#touched.add(node);
    return node;
  }

  remove({ directory, key, entry }: ResolvedInOverlay): void {
    directory.setChild(key, null);
    if (entry) this.#touched.add(entry);
  }

  move(node: Node, from: ResolvedInOverlay, to: ResolvedInOverlay): void {
    this.remove(from);
    this.remove(to);
    to.directory.setChild(to.key, node);
    node.parent = to.directory;
    node.name = to.entry?.name ?? to.name;
  }

  truncate(file: Node, size: number): void {
    this.#revise(file, { size, ...this.#modified() }, (draft) => draft.truncate(size));
  }

  write(file: Node, extent: Extent): void {
    invariant(file.stat, "a file's size is known before it is written");
    const size = Math.max(file.stat.size, endOf(extent));
    this.#revise(file, { size, ...this.#modified() }, (draft) => draft.write(extent));
  }

  setAttributes(file: Node, attributes: Omit<Revision, "edits">): void {
    const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
    const wanted = Object.fromEntries(given) as Partial<Stat>;
    this.#revise(file, wanted, (draft) => Object.assign(draft.attributes, wanted));
  }

  #revise(file: Node, stat: Partial<Stat>, change: (draft: Draft) => void): void {
    file.draft ??= new Draft();
    const { draft } = file;
    const [edits, inlineBytes] = [draft.edits.length, draft.inlineBytes];
    change(draft);
    this.#edits += draft.edits.length - edits;
    this.#inlineBytes += draft.inlineBytes - inlineBytes;
    this.#touched.add(file);
    file.stat &&= { ...file.stat, ...stat, ctime: this.#runtime.now() };
  }

  #modified(): Partial<Stat> {
    return { mtime: this.#runtime.now(), etag: this.#newEtag() };
  }

  #newEtag(): string {
    return `uncommitted-${++this.#serial}`;
  }
}
