import assert from "node:assert/strict";
import { MiB } from "../../protocol/limits.ts";
import { generatedStream, sha256Of } from "../../test/support/streams.ts";
import { timed } from "../measure.ts";
import { ownPeakRssBytes } from "../memory.ts";
import type { Row, Subject, Workload } from "../types.ts";

const inMiB = (bytes: number | undefined) => (bytes ? Math.round(bytes / MiB) : "n/a");

async function roundTrip({ fs, serverPeakRssBytes }: Subject, size: number): Promise<Row> {
  const up = await timed(() => generatedStream(size).pipeTo(fs.writeStream("/big")));
  const down = await timed(() => sha256Of(fs.readStream("/big")));
  const row = {
    MiB: size / MiB,
    "up MB/s": Math.round(size / 1e6 / up.seconds),
    "down MB/s": Math.round(size / 1e6 / down.seconds),
    "client peak MiB": inMiB(ownPeakRssBytes()),
    "workerd peak MiB": inMiB(serverPeakRssBytes()),
  };
  assert.equal(down.result, await sha256Of(generatedStream(size)));
  return row;
}

export const stream: Workload = {
  description: "One file of unknown length, up and then down (hashed as it comes); peak RSS",
  // Chunks go by HTTP whatever the transport, and one file is on one shard.
  cases: [256 * MiB, 1024 * MiB].map((size) => ({
    target: "WebSocket, 8 shards",
    run: (subject) => roundTrip(subject, size),
  })),
};
