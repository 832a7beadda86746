/** The columns of the table of operations. None has a default, so a new row has to decide each. */
import type * as v from "valibot";

/**
 * How the router picks the object to ask first.
 * - `parent`: the owner of the directory that the path's last name is in.
 * - `inode`: the same, unless the path is known to be a directory, whose own owner answers for it.
 * - `directory`: the owner of the directory that the path names.
 * - `twoPaths`: as `parent`, with a guess at the slot of the second path, `to`.
 * - `manyPaths`: the shard that owns all the slots that the caller names, or else a coordinator.
 * - `slot`: the owner of a slot that the caller names. The call is about no path.
 */
type Route = "parent" | "inode" | "directory" | "twoPaths" | "manyPaths" | "slot";

/**
 * What a mount does with a read.
 * - `read`: it looks the path up in its sources first, unless it has done so lately.
 * - `watch`: it answers from its log, and asks no source.
 * - `checkRemove`: it refuses what it would refuse of a `remove`.
 */
type ReadInMount = "read" | "watch" | "checkRemove";

/**
 * What a mount does with a mutation.
 * - `local`: the change stays in the mount's object, as attributes and locks do.
 * - `write`: it makes a name or changes bytes, so it needs a writable source.
 * - `remove`: as `write`, and it takes a name away, which must not be the mount point.
 * - `checkWrite`: it refuses what it would refuse of a `write`, but no file changes yet.
 */
type MutationInMount = "local" | "write" | "remove" | "checkWrite";

/** A mount answers ENOTSUP, with this reason. */
interface Refused {
  refusal: string;
}

export type OperationRow = {
  args: v.GenericSchema;
  result: v.GenericSchema;
  route: Route;
  /** Whether it can concern several shards. A mutation that can has a planner, which both run. */
  spans: boolean;
  /**
   * What happens when it is called on a transaction.
   * - `overlay`: it runs in the client, on the transaction's own view of the tree.
   * - `upload`: it begins or ends an upload, which the transaction keeps track of.
   * - `refused`: it fails with ENOTSUP.
   */
  inTransaction: "overlay" | "upload" | "refused";
} & (
  | { mutates: false; inMount: ReadInMount | Refused }
  /** A mutation carries a ticket, needs write access, and runs in one SQLite transaction. */
  | { mutates: true; inMount: MutationInMount | Refused }
);
