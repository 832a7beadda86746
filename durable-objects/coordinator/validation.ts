import { continues, type LogicalLease, type Read } from "../../protocol/wire/transactions.ts";
import type { Recheck, Renewed } from "../plans/messages.ts";
import { busy, EarlyReply } from "../rpc/early-reply.ts";
import type { Shards } from "./shards.ts";

const MAX_ROUNDS = 4;

/**
 * Shows that the reads of a user's transaction all held at one instant during this call, or throws.
 *
 * Shards answer at different moments, so it is not enough that each sees the same as before: a name
 * can come and go in between. So each read's new logical lease has to continue its old one, with no
 * change in between, and then all reads held when the round began. If a lease does not, as after a
 * restart, the new leases replace the old ones and another round begins.
 */
export async function validateReads(shards: Shards, request: Recheck): Promise<LogicalLease[]> {
  const { reads } = request;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    let calls = 0;
    const leases = await shards.askOwners<Read, Renewed>(reads, {
      kind: "renewed",
      ask(shard, batch) {
        calls++;
        return shard.recheck({ ...request, reads: batch });
      },
    });
    const isUnbroken = leases.every((lease, position) => continues(reads[position] as Read, lease));
    // A single call has seen all the reads at one instant.
    if (isUnbroken || calls === 1) return leases;
    for (const [position, { epoch, rts }] of leases.entries()) {
      Object.assign(reads[position] as Read, { epoch, rts });
    }
  }
  throw new EarlyReply(busy("what the transaction has read keeps changing"));
}
