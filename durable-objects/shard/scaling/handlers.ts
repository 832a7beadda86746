/** The handlers that report on the shard itself: its usage, and its replicas. */
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Quota } from "../features/quota/quota.ts";
import type { Handlers } from "../handler.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { Totals } from "../rows/totals.ts";
import type { Pressure } from "./pressure.ts";

interface Deps {
  runtime: Runtime;
  slots: OwnedSlots;
  totals: Pick<Totals, "current">;
  quota: Pick<Quota, "bytes">;
  pressure: Pressure;
}

export function scalingHandlers({ runtime, slots, totals, quota, pressure }: Deps) {
  return {
    usage() {
      const { entries, bytes } = totals.current;
      return { ...slots.range, baseDepth: slots.baseDepth, entries, bytes, quota: quota.bytes };
    },

    /**
     * Renews a cache lease, which is added to the reply afterwards as for any read. `heat` is a
     * replica's read load for each slot.
     */
    lease({ caller: { isReplica, socket } }, { heat }) {
      const now = runtime.now();
      if (heat && isReplica && socket) pressure.noteReplicaLoad(socket, heat, now);
      return { replicas: pressure.replicas(now), slots: pressure.hotSlots };
    },
  } satisfies Partial<Handlers>;
}
