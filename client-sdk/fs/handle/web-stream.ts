import type { Bytes } from "../../../protocol/model/bytes.ts";
import { coded, toOptions, toSwitch } from "../../node-api/arguments.ts";
import { blocksOf, type Handle } from "./blocks.ts";
import { endWith } from "./dependents.ts";

export interface WebStreamOptions {
  /** Close the handle when the stream ends. Default: false. */
  autoClose?: boolean | undefined;
}

const streamed = new WeakSet<Handle>();

/** A byte stream from the handle's position on. A handle has at most one. */
export function webStreamOf(handle: Handle, options?: WebStreamOptions): ReadableStream<Bytes> {
  const hasOne = streamed.has(handle);
  const autoClose = toSwitch(toOptions(options).autoClose, "autoClose");
  if (handle.fd < 0 || hasOne) {
    const state = hasOne ? "has been given a web stream already" : "is closed";
    throw coded(new Error(`Invalid state: the handle ${state}`), "ERR_INVALID_STATE");
  }
  streamed.add(handle);
  const blocks = blocksOf(handle, {});
  let controller: ReadableByteStreamController | undefined;
  const end = (): undefined => {
    const last = controller;
    controller = undefined;
    try {
      last?.close();
      last?.byobRequest?.respond(0);
    } catch {
      // The file ends inside an element of the reader's array. The stream has failed with that.
    }
  };
  const release = async () => {
    if (autoClose) await handle.close();
  };

  endWith(handle, end);
  const stream = new ReadableStream({
    type: "bytes",
    start(given) {
      controller = given;
    },
    async pull() {
      try {
        const { value } = await blocks.next();
        if (value) return controller?.enqueue(value);
      } catch (error) {
        if (!controller) return;
        controller = undefined;
        await release().catch(() => {});
        throw error;
      }
      await release().finally(end);
    },
    cancel() {
      controller = undefined;
      return release();
    },
  });
  return stream as ReadableStream<Bytes>;
}
