import { createHash } from "node:crypto";
import { bytes } from "./random.ts";

/** A prime, so that parts never line up with chunks. */
const PART_BYTES = 1_000_003;

/** Bytes that are made as they are read. Each part is numbered, so that none can pass for another. */
export function generatedStream(length: number): ReadableStream<Uint8Array> {
  const pattern = bytes(PART_BYTES);
  let offset = 0;
  return new ReadableStream({
    pull(controller) {
      if (offset >= length) return controller.close();
      const part = pattern.slice();
      new DataView(part.buffer).setFloat64(0, offset);
      controller.enqueue(part.subarray(0, length - offset));
      offset += PART_BYTES;
    },
  });
}

export async function sha256Of(parts: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash("sha256");
  for await (const part of parts) hash.update(part);
  return hash.digest("hex");
}
