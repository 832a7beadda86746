import process from "node:process";
import type { Barrier } from "../../concurrency/barrier.ts";
import type { Handle } from "../../fs/handle/blocks.ts";
import { toOptions } from "../../node-api/arguments.ts";
import { isWorker } from "../../session/is-worker.ts";
import { LineReader } from "./line-reader.ts";
import { ReadStream } from "./read-stream.ts";
import { WriteStream } from "./write-stream.ts";

/** The methods of a handle that need Node's modules. */
export const NODE_STREAMS = {
  createReadStream: (fd: Handle, options?: object) =>
    new ReadStream({}, null, { ...toOptions(options), fd }),

  createWriteStream: (fd: Handle, options?: object, barrier?: Barrier) =>
    new WriteStream({ barrier }, null, { ...toOptions(options), fd }),

  readLines(fd: Handle, options?: object) {
    const input = NODE_STREAMS.createReadStream(fd, options);
    // It is not imported, since a Worker with an older compatibility date would fail to start.
    const readline = isWorker() ? undefined : process.getBuiltinModule?.("node:readline");
    return readline?.createInterface({ input, crlfDelay: Infinity }) ?? new LineReader(input);
  },
};
