import { LIMITS } from "../../protocol/limits.ts";
import { mountSlot } from "../../protocol/slots.ts";
import type { MountContext } from "./context.ts";
import { requireWritable } from "./gate.ts";
import { atOrBelow, join, keysOf } from "./paths.ts";

/**
 * Removes all that is in a directory, file by file, since a bucket has no other way. It goes on only
 * while `isWanted`, so that a call which has had its answer removes nothing more.
 */
export async function empty(
  mount: MountContext,
  path: string,
  tokens: readonly string[],
  isWanted: () => boolean,
) {
  const { store, tree, explorer, dirty, db } = mount;
  // A lock that would refuse it in the end refuses it before anything is gone.
  store.reservations.requireNaming([...mount.keys, ...keysOf(path)], tokens);
  await explorer.list(path);
  for (;;) {
    const directory = tree.directoryAt(path);
    const page = directory ? store.entries.page(directory.ino, "", LIMITS.listPageEntries) : [];
    if (page.length === 0) return;
    for (const { key, kind } of page) {
      const at = join(path, key);
      if (kind === "directory") await empty(mount, at, tokens, isWanted);
      if (!isWanted()) return;
      const entry = tree.entryAt(at);
      if (!entry || (entry.kind === "directory" && store.entries.anyIn(entry.ino))) continue;
      db.transact(() => {
        const keys = [...mount.keys, ...keysOf(at)];
        requireWritable(mount, at);
        store.makeWay(keys, "name", tokens);
        store.reservations.vacate(keys);
        dirty.mark(at, entry);
        tree.remove(entry);
        db.run(`DELETE FROM kept WHERE ${atOrBelow("path")}`, at);
        db.run("INSERT OR IGNORE INTO kept VALUES (?)", path);
        store.changed(keys, "name", mountSlot(mount.index));
      });
    }
  }
}
