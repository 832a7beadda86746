/**
 * Writes a file's bytes as one atomic change. A small write goes inline with its call. A larger one
 * registers an upload, puts its chunks, and then commits, and nothing of it shows before the
 * commit.
 */
import { CHUNK_BYTES, spansOf } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { hasCode } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { UploadMisplaced, UploadNeeded } from "../../protocol/wire/signals.ts";
import { followSignal } from "../concurrency/follow-signal.ts";
import type { OtherArguments, PathOrInode } from "../routing/router.ts";
import type { ChunkBuffer } from "./chunk-buffer.ts";
import type { TransferOptions, VolumeIo } from "./download.ts";
import { expectsRefusal, noteRefusal } from "./inline-refusals.ts";

export type WriteArguments = Omit<OtherArguments<"write">, "upload">;
export type UploadSource = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** How far an upload has got. Another process can go on from there, until the upload expires. */
export interface Checkpoint {
  registration: Result<"beginUpload">;
  /** The bytes that are stored. They make a whole number of chunks. */
  bytes: number;
}

export interface UploadOptions extends TransferOptions {
  resume?: Checkpoint | undefined;
  /** The size of the source, if it is known. */
  total?: number | undefined;
}

export interface Written {
  /** The file's attributes just after the write. */
  stat: Stat;
  length: number;
}

/** Writes all of `source` as one atomic change. */
export async function upload(
  io: VolumeIo,
  at: PathOrInode,
  args: WriteArguments,
  source: UploadSource,
  options: UploadOptions = {},
): Promise<Written> {
  const isBytes = source instanceof Uint8Array;
  const written =
    isBytes &&
    fitsInline(args, source.length) &&
    (await writeInline(io, at, args, source, options));
  if (written) return written;
  const writer = new Upload(io, at, args, isBytes ? { ...options, total: source.length } : options);
  try {
    for await (const part of isBytes ? [source] : source) await writer.write(part);
    // These bytes were too many to go inline, or have been refused, so `commit` must not try that.
    if (isBytes) await writer.flush();
  } catch (error) {
    await writer.abort();
    throw error;
  }
  return writer.commit();
}

/** One write that arrives in parts. Nothing of it shows in the file until `commit`. */
export class Upload {
  readonly #io: VolumeIo;
  readonly #at: PathOrInode;
  readonly #args: WriteArguments;
  readonly #options: UploadOptions;
  readonly #stop: ReturnType<typeof followSignal>;
  readonly #puts: Promise<void>[] = [];
  readonly #buffer: ChunkBuffer;
  #registration: Result<"beginUpload"> | undefined;
  #sent = 0;
  #stored = 0;

  constructor(io: VolumeIo, at: PathOrInode, args: WriteArguments, options: UploadOptions = {}) {
    this.#io = io;
    this.#at = at;
    this.#args = args;
    this.#options = options;
    this.#stop = followSignal(options.signal);
    this.#registration = options.resume?.registration;
    this.#sent = this.#stored = options.resume?.bytes ?? 0;
    this.#buffer = io.chunks.newBuffer({
      signal: this.#stop.controller.signal,
      place: () => this.#place(),
      remaining: () => options.total && options.total - this.#sent,
      earlierPuts: () => Promise.all(this.#puts),
    });
  }

  /** What is known to be stored. It is valid only between writes, and before `flush`. */
  get checkpoint(): Checkpoint | undefined {
    const bytes = this.#sent - this.#puts.length * CHUNK_BYTES;
    return this.#registration && { registration: this.#registration, bytes };
  }

  /** Resolves when there is room for more. From then on the caller may reuse `part`. */
  async write(part: Uint8Array): Promise<void> {
    this.#stop.controller.signal.throwIfAborted();
    for (let offset = 0; offset < part.length; ) {
      const taken = part.subarray(offset, offset + CHUNK_BYTES - this.#buffer.length);
      offset += taken.length;
      if (taken.length === CHUNK_BYTES) {
        await this.#put(taken);
      } else {
        await this.#buffer.add(taken);
        if (this.#buffer.length === CHUNK_BYTES) await this.#put();
      }
    }
  }

  /** Stores all that was written. No write may follow. If it fails, the upload can be resumed. */
  async flush(): Promise<void> {
    if (this.#buffer.length > 0) await this.#put();
    await Promise.all(this.#puts);
  }

  async commit(): Promise<Written> {
    try {
      const written = await this.#commit();
      this.#stop.detach();
      this.#buffer.free();
      return written;
    } catch (error) {
      this.#buffer.free();
      // The file has left the upload's shard, or the chunks are in a scratch object and the file is
      // no longer ephemeral.
      const copy = error instanceof UploadMisplaced ? this.#uploadAgain() : Promise.reject(error);
      return await copy.finally(() => this.abort());
    }
  }

  /**
   * Gives the upload up. That is safe even after a commit whose outcome is unknown. If the abort
   * fails, the upload expires by itself.
   */
  async abort(): Promise<void> {
    this.#stop.detach();
    this.#stop.controller.abort();
    this.#buffer.free();
    if (!this.#registration) return;
    const { blob, slot } = this.#registration;
    await this.#io.router.callSlot("abortUpload", slot, { blob }, { retryMs: 0 }).catch(() => {});
  }

  async #commit(): Promise<Written> {
    const written = this.#sent === 0 && (await this.#commitInline());
    if (written) return written;
    await this.flush();
    const args = { ...this.#args, upload: { ...(await this.#register()), size: this.#sent } };
    const { signal } = this.#options;
    const { value } = await this.#io.router.call("write", this.#at, args, { signal });
    return { stat: value, length: this.#sent };
  }

  #commitInline(): Promise<Written | undefined> | undefined {
    const data = fitsInline(this.#args, this.#buffer.length) ? this.#buffer.lend() : undefined;
    return data && writeInline(this.#io, this.#at, this.#args, data, this.#options);
  }

  async #place() {
    const { blob, slot } = await this.#register();
    if (this.#puts.length >= this.#io.chunks.parallelChunks) await this.#puts.shift();
    return { chunk: { blob, index: this.#sent / CHUNK_BYTES }, slot };
  }

  /** Puts a whole chunk that needs no gathering, or else what is in the buffer. */
  async #put(whole?: Uint8Array): Promise<void> {
    const { length } = whole ?? this.#buffer;
    const { stored } = await this.#buffer.put(whole);
    const reported = stored.then(() => {
      this.#stored += length;
      this.#options.onProgress?.({ loaded: this.#stored, total: this.#options.total });
    });
    // A failure is thrown when a later write or `flush` waits for this put.
    reported.catch(() => {});
    this.#puts.push(reported);
    this.#sent += length;
  }

  async #register(): Promise<Result<"beginUpload">> {
    const { create, ifMatch, live, position } = this.#args;
    const args = { create, ifMatch, live, position };
    const { signal } = this.#options;
    this.#registration ??= (
      await this.#io.router.call("beginUpload", this.#at, args, { signal })
    ).value;
    return this.#registration;
  }

  async #uploadAgain(): Promise<Written> {
    const { chunks } = this.#io;
    const { signal } = this.#stop.controller;
    const { blob: id, pass } = await this.#register();
    const blob = { id, pass, size: this.#sent, offset: 0 };
    const parts = chunks.stream(spansOf(blob, blob.size), signal);
    return upload(this.#io, this.#at, this.#args, parts, { signal, total: blob.size });
  }
}

function fitsInline({ position }: WriteArguments, length: number): boolean {
  return length <= (position === "replace" ? LIMITS.inlineWriteBytes : LIMITS.inlinePatchBytes);
}

/** Gives `undefined` if the shard wants the bytes as an upload. */
async function writeInline(
  { router }: VolumeIo,
  at: PathOrInode,
  args: WriteArguments,
  data: Uint8Array,
  { signal, onProgress }: TransferOptions,
): Promise<Written | undefined> {
  const isLargeFile = args.position === "replace" && data.length > LIMITS.inlineFileBytes;
  if (isLargeFile && expectsRefusal(router, at)) return undefined;
  // Progress is reported before the write, so that a listener that throws has changed nothing.
  onProgress?.({ loaded: data.length, total: data.length });
  try {
    const { value } = await router.call("write", at, args, { data: data as Bytes, signal });
    return { stat: value, length: data.length };
  } catch (error) {
    // An older server takes only a small file inline, and answers E2BIG to a larger one.
    const isRefused = error instanceof UploadNeeded || (isLargeFile && hasCode(error, "E2BIG"));
    if (!isRefused) throw error;
    if (isLargeFile) noteRefusal(router, at);
    return undefined;
  }
}
