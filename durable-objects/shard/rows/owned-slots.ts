import { covers, type SlotRange } from "../../../protocol/format/slots.ts";
import type { Reply } from "../../../protocol/wire/replies.ts";
import type { Identity } from "../../platform/identity.ts";
import type { Totals } from "./totals.ts";

/** The range of slots that this shard owns. It halves at each split, and never grows. */
export class OwnedSlots {
  /** The shard depth that the volume started with. */
  readonly baseDepth: number;
  readonly #totals: Pick<Totals, "current">;
  readonly #firstDepth: number;
  #range: SlotRange;

  constructor(totals: Pick<Totals, "current">, { volume, index, depth }: Identity) {
    this.baseDepth = volume.baseDepth;
    this.#totals = totals;
    this.#firstDepth = depth ?? volume.baseDepth;
    this.#range = { index, depth: this.#firstDepth };
  }

  get range(): Readonly<SlotRange> {
    const depth = this.#totals.current.depth ?? this.#firstDepth;
    if (depth !== this.#range.depth) this.#range = { ...this.#range, depth };
    return this.#range;
  }

  owns(slot: number): boolean {
    return covers(this.range, slot);
  }

  /** The reply to a call for any other slot. The caller corrects its shard map by it. */
  get wrongShard(): Reply {
    return { kind: "wrongShard", ...this.range, baseDepth: this.baseDepth };
  }
}
