/**
 * Runs an object's background work, as a list of tasks that share its one alarm. The alarm is set
 * for as long as any task has work left, and no longer.
 */
import { SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Database } from "./database.ts";

/** Work that an object does from its alarm. Its rows, not memory, say when it is due. */
export interface AlarmTask {
  /** Does a bounded part of what is due. */
  sweep(): void | Promise<void>;
  /** When `sweep` should next run, or nothing if no work is left. */
  nextDue(): number | undefined;
}

const RETRY_MS = 5 * SECOND;

/** Sets the alarm of an object that has just woken, since Cloudflare may have given up on it. */
export function resumeAlarmTasks(tasks: readonly AlarmTask[], db: Database): void {
  db.wakeAt(Math.min(...tasks.map((task) => task.nextDue() ?? Infinity)));
}

/**
 * The body of an alarm. A task that fails holds up no other and is tried again for as long as it
 * takes, which the platform's six retries would not do. With nothing left, no alarm is set.
 */
export async function runAlarmTasks(
  tasks: readonly AlarmTask[],
  context: { db: Database; runtime: Runtime; report(what: string, error: unknown): void },
): Promise<void> {
  const { db, runtime } = context;
  await db.runAlarm(async () => {
    const failed = new Set<AlarmTask>();
    for (const task of tasks) {
      try {
        await task.sweep();
      } catch (error) {
        if (db.isClosed) return;
        context.report("background work failed, and will be tried again", error);
        failed.add(task);
      }
    }
    if (db.isClosed) return;
    const dueOf = (task: AlarmTask) =>
      failed.has(task) ? runtime.now() + RETRY_MS : task.nextDue();
    for (const task of tasks) db.wakeAt(dueOf(task));
  });
}
