import type { CallSite } from "../../../protocol/model/errors.ts";
import { abortError } from "../../node-api/calls.ts";
import type { Session } from "../../session/session.ts";

/** Runs a public call that yields its results at its user's pace. Each batch of them is one step. */
export async function* inSteps<Item>(
  session: Session,
  site: CallSite,
  batches: AsyncGenerator<Item[], void>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Item, void> {
  const call = session.beginLongCall();
  try {
    for (;;) {
      const { value: batch } = await call.step(site, () => batches.next(), signal);
      if (!batch) return;
      for (const item of batch) {
        if (signal?.aborted) throw abortError(signal);
        yield item;
      }
    }
  } finally {
    call.end();
    // After an abort a step may still be under way, and nobody waits for that.
    batches.return().catch(() => {});
  }
}
