import { bulkMemory, stalled } from "../../durable-objects/blobs/byte-budget.ts";
import { toUtf8 } from "../../protocol/model/bytes.ts";
import { messageOf } from "../../protocol/model/errors.ts";
import { KiB, MiB } from "../../protocol/model/limits.ts";

const BATCH_LENGTH = 64 * KiB;
/** About what a page of a listing takes. */
const PAGE_BYTES = MiB;

/**
 * A body that is made as the client reads it. A fault in its first batch gets its own status. A
 * later one breaks the body off, so that a part of a listing cannot pass for all of it.
 */
export async function streamText(
  pieces: AsyncGenerator<string, void>,
): Promise<string | ReadableStream> {
  const first = await nextBatch(pieces);
  if (first.isLast) return first.text;
  const room = await bulkMemory.reserve(PAGE_BYTES);
  const stop = async () => {
    room.release();
    await pieces.return();
  };
  const send = (controller: ReadableStreamDefaultController, text: string) => {
    if (text) controller.enqueue(toUtf8(text));
    room.offer("stalled", () => {
      controller.error(stalled());
      void stop();
    });
  };
  return new ReadableStream({
    start: (controller) => send(controller, first.text),
    async pull(controller) {
      room.keep();
      const { text, isLast } = await nextBatch(pieces).catch((error: unknown) => {
        room.release();
        console.warn(`a listing failed: ${messageOf(error)}`);
        throw error;
      });
      send(controller, text);
      if (!isLast) return;
      room.release();
      controller.close();
    },
    cancel: stop,
  });
}

async function nextBatch(pieces: AsyncGenerator<string, void>) {
  let text = "";
  while (text.length < BATCH_LENGTH) {
    const piece = await pieces.next();
    if (piece.done) return { text, isLast: true };
    text += piece.value;
  }
  return { text, isLast: false };
}
