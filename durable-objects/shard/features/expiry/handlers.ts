/**
 * The handlers that tell whether files are being promoted: they are no longer ephemeral, and some
 * of their bytes are still in scratch. A client that wants them durable asks until they are not.
 */
import { SCRATCH_PREFIX } from "../../../../protocol/format/blob-ids.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import type { Database } from "../../../platform/database.ts";
import type { CompactionQueue } from "../../contents/compaction-queue.ts";
import type { Handlers } from "../../handler.ts";
import type { Deadlines } from "./deadlines.ts";

const IN_SCRATCH = `blob >= '${SCRATCH_PREFIX}'`;

interface Deps {
  db: Pick<Database, "any">;
  deadlines: Pick<Deadlines, "isReviewing">;
  compactions: Pick<CompactionQueue, "has">;
}

export function promotionHandlers({ db, deadlines, compactions }: Deps) {
  return {
    isPromoting({ resolve }, { at }) {
      const { entry } = resolve.inode(at, true);
      if (!entry) throw new FsError("EISDIR");
      if (entry.expires !== null) return false;
      if (!db.any(`SELECT 1 FROM extents WHERE ino = ? AND ${IN_SCRATCH}`, entry.ino)) return false;
      if (compactions.has(entry.ino)) return true;
      throw new FsError("EIO", "some of its bytes were lost before they reached R2");
    },

    isAnyPromoting() {
      // CROSS makes SQLite go through the queue, and not through every entry.
      const queued = `SELECT 1 FROM compactions CROSS JOIN entries USING (ino) WHERE expires IS NULL
        AND EXISTS (SELECT 1 FROM extents WHERE extents.ino = entries.ino AND ${IN_SCRATCH})`;
      return deadlines.isReviewing || db.any(queued);
    },
  } satisfies Partial<Handlers>;
}
