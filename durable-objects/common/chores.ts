import { SECOND } from "../../protocol/limits.ts";
import type { Runtime } from "../../protocol/runtime.ts";
import type { Database } from "./database.ts";

/** Work that an object does from its alarm. Its rows say when; nothing is kept in memory. */
export interface Chore {
  /** Does a bounded part of what is due. */
  sweep(): void | Promise<void>;
  nextDue(): number | undefined;
}

const RETRY_MS = 5 * SECOND;

/** For an object that has just woken. The platform may have given up the alarm that it had set. */
export function resumeChores(chores: readonly Chore[], db: Database): void {
  db.wakeAt(Math.min(...chores.map((chore) => chore.nextDue() ?? Infinity)));
}

/**
 * The body of an alarm. A chore that fails holds up no other and is tried again for as long as it
 * takes, which the platform's six retries would not do. With nothing left, no alarm is set.
 */
export async function doChores(
  chores: readonly Chore[],
  context: { db: Database; runtime: Runtime; report(what: string, error: unknown): void },
): Promise<void> {
  const { db, runtime } = context;
  await db.ringing(async () => {
    const failed = new Set<Chore>();
    for (const chore of chores) {
      try {
        await chore.sweep();
      } catch (error) {
        if (db.isClosed) return;
        context.report("background work failed, and will be tried again", error);
        failed.add(chore);
      }
    }
    if (db.isClosed) return;
    const dueOf = (chore: Chore) =>
      failed.has(chore) ? runtime.now() + RETRY_MS : chore.nextDue();
    for (const chore of chores) db.wakeAt(dueOf(chore));
  });
}
