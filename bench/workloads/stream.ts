import assert from "node:assert/strict";
import { MiB } from "../../protocol/model/limits.ts";
import { generatedStream, sha256Of } from "../../test/support/streams.ts";
import { timed } from "../measure.ts";
import { ownPeakRssBytes } from "../memory.ts";
import { rawObject } from "../peers/client.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const inMiB = (bytes: number | undefined) => (bytes ? Math.round(bytes / MiB) : "n/a");

async function roundTrip({ fs, url, serverPeakRssBytes }: Subject, size: number): Promise<Row> {
  const file = fs.writeStream
    ? {
        write: (source: ReadableStream<Uint8Array>) =>
          source.pipeTo(present(fs.writeStream?.("/big"))),
        read: () => present(fs.readStream?.("/big")),
      }
    : rawObject(url, size);
  const up = await timed(() => file.write(generatedStream(size)));
  const down = await timed(async () => sha256Of(await file.read()));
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
  cases: [
    { target: "raw R2", run: (subject) => roundTrip(subject, 256 * MiB) },
    { target: "WebSocket, 8 shards", run: (subject) => roundTrip(subject, 256 * MiB) },
    { target: "WebSocket, 8 shards", run: (subject) => roundTrip(subject, 1024 * MiB) },
  ],
};
