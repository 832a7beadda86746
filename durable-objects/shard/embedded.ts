import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Receipts } from "../rpc/receipts.ts";
import type { Audit } from "./audit/audit.ts";
import type { Changer } from "./change/changer.ts";
import type { FileContents } from "./contents/file-contents.ts";
import type { Uploads } from "./contents/uploads.ts";
import type { Watches } from "./features/watches/watches.ts";
import type { Entries } from "./rows/entries.ts";
import type { Extents } from "./rows/extents.ts";
import type { Skeleton } from "./rows/skeleton.ts";
import type { Shard } from "./shard.ts";

/**
 * All that a mount may use of a shard. A mount keeps its tree in a shard of its own, so that every
 * call means there what it means anywhere. That shard owns every slot, and never splits.
 */
export interface EmbeddedShard {
  calls: Pick<Shard, "answer" | "admitChunk" | "socketClosed">;
  alarmTasks: readonly AlarmTask[];
  receipts: Pick<Receipts, "replay" | "record">;
  tree: EmbeddedTree;
  uploads: Pick<Uploads, "begin" | "admit" | "take" | "abandon">;
  audit: Pick<Audit, "accountsFor">;
}

/** The shard's tree, to read and to change. */
export interface EmbeddedTree {
  skeleton: Pick<Skeleton, "root" | "find" | "child" | "require" | "requireChainTo" | "keysOf">;
  entries: Pick<Entries, "get" | "byIno" | "anyIn" | "page">;
  extents: Pick<Extents, "overlapping">;
  contents: Pick<FileContents, "relocate">;
  /** It has no `guard`: what a bucket holds already cannot be refused. */
  changer: Pick<Changer, "perform" | "addObserver">;
  watches: Pick<Watches, "logDiscovery" | "logClosing">;
  /** Gives the number for a new directory. */
  newIno(): number;
  requireRoom(): void;
}

// Only a mount's `index.ts` imports anything else of the shard, so what those parts take and give
// is passed on here.
export type { Editor } from "./change/changer.ts";
export type { Footprint, Observer, Target } from "./change/proposal.ts";
export { liveStateOf } from "./features/live-files/live-state.ts";
export type { Effect, FileEdit } from "./namespace/effects.ts";
export type { Intercept } from "./shard.ts";
