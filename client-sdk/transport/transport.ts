/**
 * What the SDK needs of a way to reach a volume, be that HTTP, WebSockets or a Worker's stubs. An
 * `FsError` from a transport is a definite refusal. After any other error the outcome is unknown,
 * and the caller tries again.
 */
import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import { decodeFrame, type ReceivedPacket } from "../../protocol/wire/frame.ts";
import type { FileSearch, FoundInFile } from "../../protocol/wire/grep.ts";
import type { Recall, SubscriberNotice } from "../../protocol/wire/leases.ts";
import type { ChunkLocations } from "../../protocol/wire/results.ts";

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

export interface Transport {
  /** Sends a frame, and returns a function that abandons it. */
  send(endpoint: Endpoint, batch: Batch): () => void;
  getChunk(chunk: ChunkId, range: ByteRange, signal: AbortSignal): Promise<Bytes>;
  /** `slot` is where the chunk's upload was begun. */
  putChunk(chunk: ChunkId, slot: number, sealed: Bytes, signal: AbortSignal): Promise<void>;
  /**
   * Listens for recalls of cache leases, if the transport has sockets. A recall is acknowledged
   * when the listener returns.
   */
  subscribe?(listener: (notice: Recall) => void): void;
  /** Sends a notice ahead of every later frame, if a socket to the object is open. */
  notify?(endpoint: Endpoint, notice: SubscriberNotice): void;
  /** Asks which of these chunks are in a scratch object, and where the volume is. */
  whereabouts(chunks: readonly ChunkId[], signal: AbortSignal): Promise<ChunkLocations>;
  /** Has the Worker search a part of a file. */
  search(search: FileSearch, signal: AbortSignal): Promise<FoundInFile>;
  /** For a watcher, which shares no socket: `dial` opens one for it, and `send` uses none. */
  readonly dedicated?: Pick<Transport, "send"> & { dial(endpoint: Endpoint): Socket };
  /**
   * Whether a frame that is sent without a socket counts against a Worker's limit on subrequests.
   */
  readonly isMetered?: boolean;
  close(): void;
}

/** The part of a transport that a router uses. */
export type FrameTransport = Pick<Transport, "send" | "subscribe" | "notify" | "close">;

/** Settles a batch over a transport that answers each frame with exactly one. */
export function settleWith(batch: Batch, reply: Promise<Bytes>): void {
  reply
    .then((frame) => {
      batch.receive(decodeFrame(frame));
      if (!batch.isSettled) throw new Error("the server left a call unanswered");
    })
    .catch((error: unknown) => batch.fail(error));
}
