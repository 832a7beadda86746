/**
 * What a router has learned of a volume: its shards, moved directories, replicas and lanes. It is
 * plain data, with no promise or connection in it, so the requests of one Worker isolate can share
 * it.
 */
import { ShardMap } from "../../protocol/format/slots.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { Hints } from "./hints.ts";
import { Lanes } from "./lanes.ts";
import { Replicas } from "./replicas.ts";

export class RoutingState {
  readonly map = new ShardMap();
  readonly hints = new Hints();
  readonly replicas = new Replicas();
  readonly lanes: Lanes;

  constructor(runtime: Runtime) {
    this.lanes = new Lanes(runtime);
  }
}
