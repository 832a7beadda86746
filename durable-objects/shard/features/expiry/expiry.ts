import { SECOND } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../../platform/alarm-tasks.ts";
import type { Database } from "../../../platform/database.ts";
import type { Changer } from "../../change/changer.ts";
import { proposeAt } from "../../change/proposal.ts";
import { type Contender, type PathLocks, WHOLE_TREE } from "../../locks/path-locks.ts";
import type { Entries } from "../../rows/entries.ts";
import type { Skeleton } from "../../rows/skeleton.ts";
import type { DavLocks } from "../dav-locks/dav-locks.ts";
import { liveStateOf } from "../live-files/live-state.ts";
import type { Deadlines } from "./deadlines.ts";

const FILES_PER_ALARM = 500;
const POSTPONED_MS = 5 * SECOND;

interface Deps {
  db: Database;
  runtime: Runtime;
  locks: Pick<PathLocks, "check" | "whenFree">;
  skeleton: Pick<Skeleton, "keysOf" | "require">;
  entries: Pick<Entries, "byIno" | "update">;
  deadlines: Deadlines;
  davLocks: Pick<DavLocks, "covering">;
  changer: Pick<Changer, "change">;
}

/**
 * Removes the ephemeral files whose time is up. Each removal is a change like an `unlink`, and
 * waits for the same locks. The deadline is worked out afresh first, so a stale one removes
 * nothing.
 */
export class Expiry implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async sweep(): Promise<void> {
    const { db, runtime, locks, deadlines } = this.#deps;
    db.transact(() => deadlines.reviewSome());
    const who = { age: { since: runtime.now(), lane: "" } };
    const query = `SELECT ino FROM entries WHERE expires <= ? LIMIT ${FILES_PER_ALARM}`;
    const removals = db.all<{ ino: number }>(query, who.age.since).map(({ ino }) =>
      locks.whenFree(
        who,
        () => db.transact(() => this.#expire(ino, who)),
        // The file is still due, so the next alarm tries again.
        () => {},
      ),
    );
    await Promise.all(removals);
  }

  /** The time is rounded up, so that files written one after another share an alarm. */
  nextDue(): number | undefined {
    const { db, runtime, deadlines } = this.#deps;
    if (deadlines.isReviewing) return runtime.now();
    const due = db.value<number>("SELECT min(expires) FROM entries WHERE expires IS NOT NULL");
    return due && Math.ceil(due / SECOND) * SECOND;
  }

  #expire(ino: number, who: Contender): void {
    const { db, runtime, locks, skeleton, entries, deadlines, davLocks, changer } = this.#deps;
    locks.check(who, WHOLE_TREE, "path");
    const now = runtime.now();
    const stored = entries.byIno(ino);
    const keys = stored && skeleton.keysOf(stored);
    if (!stored || !keys) {
      // The file has no path here: it is arriving, has left in a split, or is being reclaimed.
      const postpone = "UPDATE entries SET expires = ? WHERE ino = ? AND expires IS NOT NULL";
      db.run(postpone, now + POSTPONED_MS, ino);
      return;
    }
    locks.check(who, [keys], "path");
    const file = deadlines.refresh(stored);
    if (file.expires === null || file.expires > now) return;
    const isLocked = [keys, keys.slice(0, -1)].some((it) => davLocks.covering(it).length > 0);
    if (isLocked || liveStateOf(file, now)?.state === "open") {
      entries.update(file, { ...file, expires: now + POSTPONED_MS });
      return;
    }
    const proposal = proposeAt({ keys, directory: skeleton.require(file.parent) }, "remove", []);
    changer.change(proposal, ({ files }) => files.remove(file));
  }
}
