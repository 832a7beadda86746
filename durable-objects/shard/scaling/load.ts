import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Call } from "../../../protocol/wire/calls.ts";
import { isCacheable } from "../../../protocol/wire/leases.ts";
import type { ClientSocket } from "../../rpc/frames.ts";
import { Traffic } from "../../rpc/traffic.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import { LoadMeter } from "./load-meter.ts";
import type { Pressure } from "./pressure.ts";

interface Deps {
  runtime: Runtime;
  slots: OwnedSlots;
  pressure: Pick<Pressure, "noteWindow">;
  eventsPerSecond: number;
  /** Hears that the load has called for a split. */
  onOverload(): void;
}

/** Counts a shard's frames and calls, and passes each second's figures on to `Pressure`. */
export class Load {
  readonly #deps: Deps;
  readonly #traffic: Traffic;
  readonly #meter = new LoadMeter();

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#traffic = new Traffic(deps.eventsPerSecond);
  }

  get callsPerSecond(): number {
    return this.#meter.perSecond(this.#deps.runtime.now());
  }

  countFrame(socket: ClientSocket | undefined): void {
    const { runtime, pressure, onOverload } = this.#deps;
    const now = runtime.now();
    const report = this.#traffic.countFrame(socket, now);
    if (report && pressure.noteWindow(report, now)) onOverload();
  }

  countCall(call: Call, now: number): void {
    this.#meter.count(now);
    if (this.#deps.slots.owns(call.slot)) this.#traffic.countCall(call.slot, isCacheable(call));
  }
}
