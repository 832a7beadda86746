/** Bodies of responses, held within the isolate's budget for as long as the client takes. */
import {
  bulkMemory,
  FREE_BYTES,
  type Reservation,
  stalled,
} from "../../durable-objects/blobs/byte-budget.ts";
import { BLOCK_BYTES } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { KiB } from "../../protocol/model/limits.ts";

/** How much of a file is held for a client at a time. */
export const SLICE_BYTES = 2 * BLOCK_BYTES;
/** The memory to reserve for a response: one slice, and the overhead of serving a request. */
const SENDING_BYTES = SLICE_BYTES + 64 * KiB;

type Slices = AsyncIterator<Bytes, unknown>;

/**
 * A fault in the first slice gets its own status. A later one cuts the body short of its length.
 * `heldBytes` is what `slices` has in memory already.
 */
export async function sendSlices(slices: Slices, length: number, heldBytes = 0) {
  let room: Reservation | undefined;
  try {
    const bytes = Math.min(length, SENDING_BYTES) + heldBytes;
    room = heldBytes > SLICE_BYTES ? bulkMemory.claim(bytes) : await bulkMemory.reserve(bytes);
    const first = await slices.next();
    // Outside workerd, as in the simulation, a stream cannot have a length.
    const { readable, writable } =
      typeof FixedLengthStream === "undefined"
        ? new TransformStream<Bytes, Bytes>()
        : new FixedLengthStream(length);
    void pump(first, slices, writable.getWriter(), room).finally(room.release);
    return readable;
  } catch (error) {
    room?.release();
    await slices.return?.();
    throw error;
  }
}

export async function sendBytes(bytes: Bytes): Promise<Bytes | ReadableStream> {
  if (bytes.length <= FREE_BYTES) return bytes;
  async function* slices() {
    for (let at = 0; at < bytes.length; at += SLICE_BYTES)
      yield bytes.subarray(at, at + SLICE_BYTES);
  }
  return sendSlices(slices(), bytes.length, bytes.length);
}

async function pump(
  next: IteratorResult<Bytes, unknown>,
  slices: Slices,
  writer: WritableStreamDefaultWriter<Bytes>,
  room: Reservation,
): Promise<void> {
  const write = (slice: Bytes) =>
    new Promise<void>((resolve, reject) => {
      room.offer("stalled", () => reject(stalled()));
      writer.write(slice).then(resolve, reject);
    }).finally(room.keep);
  try {
    for (; !next.done; next = await slices.next()) await write(next.value);
    await writer.close();
  } catch (error) {
    if (error instanceof FsError) console.warn(`a download failed: ${messageOf(error)}`);
    // The runtime logs the reason. Given an error, it would add a stack trace.
    writer.abort(`a download broke off: ${messageOf(error)}`).catch(() => {});
    await slices.return?.().catch(() => {});
  }
}
