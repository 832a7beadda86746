import { createInterface } from "node:readline";
import type { Handle } from "../../fs/handle/blocks.ts";
import { toOptions } from "../../node-api/arguments.ts";
import { LineReader } from "./line-reader.ts";
import { ReadStream } from "./read-stream.ts";
import { WriteStream } from "./write-stream.ts";

const IS_WORKER = globalThis.navigator?.userAgent === "Cloudflare-Workers";

/** The methods of a handle that need Node's modules. */
export const NODE_STREAMS = {
  createReadStream: (fd: Handle, options?: object) =>
    new ReadStream(undefined, null, { ...toOptions(options), fd }),

  createWriteStream: (fd: Handle, options?: object) =>
    new WriteStream(undefined, null, { ...toOptions(options), fd }),

  readLines(fd: Handle, options?: object) {
    const input = NODE_STREAMS.createReadStream(fd, options);
    return IS_WORKER ? new LineReader(input) : createInterface({ input, crlfDelay: Infinity });
  },
};
