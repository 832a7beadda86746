import { Follower } from "../../client-sdk/pipelines/follow.ts";
import type { Session } from "../../client-sdk/session.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import { contentTypeOf, SAFETY_HEADERS } from "./serve-file.ts";

/** Answers a GET with `?follow`. If the writer dies, the body breaks off without its last chunk. */
export async function followFile(session: Session, path: string, start: number, wait: boolean) {
  const follower = new Follower(session, { start, wait });
  const parts = await follower.open(path).catch((error: unknown) => {
    follower.stop();
    throw error;
  });
  const body = new ReadableStream<Bytes>({
    async pull(controller) {
      const { value } = await parts.next().catch((error: unknown) => {
        follower.stop();
        throw error;
      });
      if (value) return controller.enqueue(value);
      follower.stop();
      controller.close();
    },
    cancel: () => follower.stop(),
  });
  const { "Accept-Ranges": _, ...safety } = SAFETY_HEADERS;
  // Compression would hold bytes back.
  const headers = {
    ...safety,
    "Content-Type": contentTypeOf(path),
    "Content-Encoding": "identity",
  };
  return new Response(body, { headers });
}
