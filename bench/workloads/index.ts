import type { Contest, Workload } from "../types.ts";
import { cached } from "./cached.ts";
import { cost } from "./cost.ts";
import { create } from "./create.ts";
import { growth } from "./growth.ts";
import { mountListing } from "./mount-listing.ts";
import { mountFirstRead, mountReaders, mountUnion } from "./mounts.ts";
import { packages } from "./packages.ts";
import { ephemeral, latency, pipeline } from "./pipelines.ts";
import { randomWrites } from "./random-writes.ts";
import { roundTrips } from "./round-trips.ts";
import { spotify } from "./spotify.ts";
import { stalled, throughHttp } from "./stalled.ts";
import { stat } from "./stat.ts";
import { stream } from "./stream.ts";
import { transactions } from "./transactions.ts";
import { rename, subtree } from "./trees.ts";
import { waking } from "./waking.ts";

export const WORKLOADS: Record<string, Workload | Contest> = {
  "round-trips": roundTrips,
  spotify,
  stat,
  cached,
  create,
  rename,
  packages,
  subtree,
  waking,
  cost,
  stream,
  "stream-http": throughHttp,
  stalled,
  "random-writes": randomWrites,
  growth,
  transactions,
  pipeline,
  latency,
  ephemeral,
  "mount-first-read": mountFirstRead,
  "mount-listing": mountListing,
  "mount-readers": mountReaders,
  "mount-union": mountUnion,
};
