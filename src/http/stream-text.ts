import { toUtf8 } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { KiB } from "../../protocol/limits.ts";

const BATCH_LENGTH = 64 * KiB;

/**
 * A body that is made as the client reads it. A fault in its first batch gets its own status. A
 * later one breaks the body off, so that a part of a listing cannot pass for all of it.
 */
export async function streamText(
  pieces: AsyncGenerator<string, void>,
): Promise<string | ReadableStream> {
  const first = await nextBatch(pieces);
  if (first.isLast) return first.text;
  return new ReadableStream({
    start: (controller) => controller.enqueue(toUtf8(first.text)),
    async pull(controller) {
      const { text, isLast } = await nextBatch(pieces).catch((error: unknown) => {
        console.warn(`a listing failed: ${messageOf(error)}`);
        throw error;
      });
      if (text) controller.enqueue(toUtf8(text));
      if (isLast) controller.close();
    },
    cancel: async () => void (await pieces.return()),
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
