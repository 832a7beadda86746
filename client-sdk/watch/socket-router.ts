import { mountOfSlot } from "../../protocol/format/slots.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Arguments, Result } from "../../protocol/wire/operations.ts";
import { outcomeOf, type RouterSetup, ShardRouter } from "../routing/router.ts";
import { type ListeningEvents, ListeningTransport } from "../transport/listening.ts";
import type { Transport } from "../transport/transport.ts";

export type Routing = RouterSetup & { transport: Transport };

/** A router with sockets of its own, so that each notice is for it alone. Close it after use. */
export class SocketRouter extends ShardRouter {
  readonly #transport: ListeningTransport;

  constructor(routing: Routing, events: ListeningEvents = {}) {
    const transport = new ListeningTransport(routing.transport, routing.runtime, events);
    super({ ...routing, transport });
    this.#transport = transport;
  }

  async changes(
    slot: number,
    args: Arguments<"changes">,
    signal: AbortSignal,
  ): Promise<Result<"changes">> {
    const operation = { op: "changes", args, retries: this.retryBudget({ signal }) } as const;
    const answer = await this.hop(operation, "shard", slot, {});
    // The mount belonged to a deleted volume of the same name.
    if (answer.reply.kind === "elsewhere") throw ofDeletedVolume();
    return outcomeOf("changes", answer).value;
  }

  leaveMount(slot: number): void {
    this.#transport.hangUp({ role: "mount", index: mountOfSlot(slot) });
  }
}

export function ofDeletedVolume(): FsError {
  return new FsError("ESTALE", "the cursor is of a deleted volume");
}
