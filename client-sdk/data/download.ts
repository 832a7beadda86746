/**
 * Reads a range of one version of a file. If that version's chunks have been reclaimed, the read
 * fails with ESTALE, and never goes on in another version.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { followSignal } from "../concurrency/follow-signal.ts";
import type { PathOrInode, Router } from "../routing/router.ts";
import type { ChunkMover } from "./chunk-mover.ts";
import { fetchLayout, type Layout, piecesOf } from "./layout.ts";

export interface Progress {
  /** Bytes moved so far. */
  loaded: number;
  /** Bytes in all, if that is known. */
  total: number | undefined;
}

/**
 * Makes an `onProgress` for one of many transfers. It calls `add` with the bytes since its last
 * call.
 */
export function inIncrements(add: (bytes: number, progress: Progress) => void) {
  let counted = 0;
  return (progress: Progress): void => {
    const bytes = progress.loaded - counted;
    counted = progress.loaded;
    add(bytes, progress);
  };
}

export interface TransferOptions {
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface DownloadOptions extends TransferOptions {
  start?: number | undefined;
  /** Exclusive. */
  end?: number | undefined;
}

/** What reading and writing file contents needs of a session. */
export interface VolumeIo {
  readonly router: Router;
  readonly chunks: ChunkMover;
}

/** A range of a file whose length is known, and whose bytes have yet to be taken. */
export type Reading = Pick<Download, "length" | "takeInline" | "readInto">;

/** About what an extent takes, once it has been parsed. */
const EXTENT_BYTES = 256;

/** A range of one version of a file. Later writes to the file do not show in it. */
export class Download {
  readonly stat: Stat;
  readonly length: number;
  readonly #io: VolumeIo;
  readonly #layout: Layout;
  readonly #options: DownloadOptions;

  static async open(io: VolumeIo, at: PathOrInode, options: DownloadOptions): Promise<Download> {
    const { start, end, signal } = options;
    return new Download(io, await fetchLayout(io.router, at, start, end, signal), options);
  }

  /** `layout` has to cover the range. */
  constructor(io: VolumeIo, layout: Layout, options: DownloadOptions) {
    this.#io = io;
    this.#layout = layout;
    this.#options = options;
    this.stat = layout.stat;
    const { start = 0, end = Infinity } = options;
    this.length = Math.max(0, Math.min(end, this.stat.size) - start);
  }

  /** The memory that its layout takes. */
  get heldBytes(): number {
    const { data, extents = [] } = this.#layout;
    return data.length + extents.length * EXTENT_BYTES;
  }

  /** A part of this range, from the same version. */
  narrow(start: number, end: number): Download {
    return new Download(this.#io, this.#layout, { ...this.#options, start, end });
  }

  /** The whole range, if the shard's reply held it. */
  takeInline(): Bytes | undefined {
    const { extents, data, origin } = this.#layout;
    const skipped = (this.#options.start ?? 0) - origin;
    if (extents || skipped + this.length > data.length) return undefined;
    this.#options.onProgress?.({ loaded: this.length, total: this.length });
    return data.slice(skipped, skipped + this.length);
  }

  async readInto<Destination extends Uint8Array>(target: Destination): Promise<Destination> {
    let offset = 0;
    for await (const part of this.#parts("read")) {
      target.set(part, offset);
      offset += part.length;
    }
    return target;
  }

  /** The range in order, for a reader who may be slow. */
  parts(): AsyncGenerator<Bytes, void> {
    return this.#parts("stream");
  }

  async *#parts(how: "read" | "stream"): AsyncGenerator<Bytes, void> {
    const { start = 0, signal, onProgress } = this.#options;
    const end = start + this.length;
    const { controller, detach } = followSignal(signal);
    let layout = this.#layout;
    let position = start;
    try {
      while (position < end) {
        try {
          for await (const part of this.#io.chunks[how](
            piecesOf(layout, position, end),
            controller.signal,
          )) {
            signal?.throwIfAborted();
            position += part.length;
            onProgress?.({ loaded: position - start, total: this.length });
            yield part;
          }
        } catch (error) {
          if (!hasCode(error, "EIO")) throw error;
          layout = await this.#relocate(layout, position, end, error);
        }
      }
    } finally {
      detach();
      controller.abort();
    }
  }

  /**
   * Fetches the layout again, for a reader so slow that its chunks have been reclaimed. If the file
   * was only compacted, the same bytes are in new chunks.
   */
  async #relocate(old: Layout, start: number, end: number, failure: FsError) {
    const { ino, slot, etag } = this.stat;
    const { signal } = this.#options;
    const gone = new FsError("ESTALE", "the file has changed, and the version being read is gone");
    const layout = await fetchLayout(this.#io.router, { ino, slot }, start, end, signal).catch(
      (error: unknown) => {
        throw hasCode(error, "ESTALE") ? gone : error;
      },
    );
    const [before] = piecesOf(old, start, end);
    const [now] = piecesOf(layout, start, end);
    if (JSON.stringify(before) === JSON.stringify(now)) throw failure;
    if (layout.stat.etag !== etag) throw gone;
    return layout;
  }
}
