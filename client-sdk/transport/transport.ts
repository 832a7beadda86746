import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import { decodeFrame, type ReceivedPacket } from "../../protocol/wire/frame.ts";
import type { Recall } from "../../protocol/wire/leases.ts";
import type { Whereabouts } from "../../protocol/wire/results.ts";

/** What the WebSockets of browsers, of Workers and of the `ws` package have in common. */
export interface Socket {
  binaryType: string;
  send(data: Bytes | string): void;
  close(): void;
  addEventListener(type: "open" | "close" | "error", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
}

/** One frame of calls on its way, as a transport sees it. */
export interface Batch {
  readonly frame: Bytes;
  /** Whether every call has been answered, or has failed. */
  readonly isSettled: boolean;
  awaits(id: number): boolean;
  receive(replies: readonly ReceivedPacket[]): void;
  /** Fails the calls that are still unanswered. */
  fail(error: unknown): void;
}

/**
 * A way to reach one volume. An `FsError` from it is a refusal, and final. After any other error
 * nobody knows what happened, and the caller tries again.
 */
export interface Transport {
  /** Returns a function that gives the batch up. */
  send(endpoint: Endpoint, batch: Batch): () => void;
  getChunk(chunk: ChunkId, range: ByteRange, signal: AbortSignal): Promise<Bytes>;
  /** `slot` is where the chunk's upload was begun. */
  putChunk(chunk: ChunkId, slot: number, sealed: Bytes, signal: AbortSignal): Promise<void>;
  /** Where there are sockets: hears recalls, each of which is acknowledged when it returns. */
  subscribe?(listener: (notice: Recall) => void): void;
  whereabouts(chunks: readonly ChunkId[], signal: AbortSignal): Promise<Whereabouts>;
  /** For a watcher, which shares no socket: one of its own, and a way to do without. */
  readonly dedicated?: Pick<Transport, "send"> & { dial(endpoint: Endpoint): Socket };
  /** Each frame that goes on no socket is one of a Worker's limited subrequests. */
  readonly isMetered?: boolean;
  close(): void;
}

/** All that a router needs. */
export type FrameTransport = Pick<Transport, "send" | "subscribe" | "close">;

/** Settles a batch over a transport that answers each frame with exactly one. */
export function settleWith(batch: Batch, reply: Promise<Bytes>): void {
  reply
    .then((frame) => {
      batch.receive(decodeFrame(frame));
      if (!batch.isSettled) throw new Error("the server left a call unanswered");
    })
    .catch((error: unknown) => batch.fail(error));
}
