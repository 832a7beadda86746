/**
 * The registry of the tables that a mount has besides its shard's, with what an unmount does to
 * each. A mount never splits. A test compares this list with the database.
 */
export const MOUNT_TABLES = {
  objects: "emptied",
  listings: "emptied",
  kept: "emptied",
  dirty: "emptied",
  conflicts: "emptied",
  rests: "emptied",
  removals: "emptied",
  summaries: "emptied",
  // This one says that the mount has been unmounted.
  mount: "stays",
  mount_version: "stays",
} satisfies Record<string, "emptied" | "stays">;

export const EMPTIED_AT_UNMOUNT = Object.entries(MOUNT_TABLES).flatMap(([table, fate]) =>
  fate === "emptied" ? [table] : [],
);
