/**
 * The `close-to-open` cache mode. An open file reads one version, and buffers its writes until it
 * is synced, closed or short of memory. Once a flush has failed, the handle's later calls fail too.
 */
import { NO_BYTES } from "../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { Semaphore } from "../concurrency/semaphore.ts";
import { Download, type Reading, type TransferOptions, type VolumeIo } from "../data/download.ts";
import { fetchLayout, type Layout } from "../data/layout.ts";
import {
  DirectFile,
  type InodeChange,
  type OpenFile,
  openInode,
  type WriteOptions,
} from "../data/open-file.ts";
import type { UploadSource, Written } from "../data/upload.ts";
import { type OpenFlags, targetOf } from "../node-api/open-flags.ts";
import type { OtherArguments, PathOrInode } from "../routing/router.ts";
import { ReadAhead } from "./read-ahead.ts";
import type { WriteBudget, Writer } from "./write-budget.ts";
import { WriteBuffer } from "./write-buffer.ts";

export interface BufferedSetup {
  io: VolumeIo;
  runtime: Runtime;
  budget: WriteBudget;
}

const RUNS_AT_ONCE = 16;

/** Opens a file for close-to-open consistency. A directory has nothing to cache. */
export async function openBuffered(
  setup: BufferedSetup,
  at: string,
  flags: OpenFlags,
  mode: number,
): Promise<OpenFile> {
  const { io } = setup;
  if (flags.read && flags.create === "never" && !flags.truncate && !flags.directory) {
    try {
      const layout = await wholeLayout(io, targetOf(at, flags));
      return new BufferedFile(setup, flags, layout.stat, layout);
    } catch (error) {
      if (!hasCode(error, "EISDIR")) throw error;
    }
  }
  const stat = await openInode(io.router, at, flags, mode);
  if (stat.kind === "directory") return new DirectFile(io, stat);
  if (!flags.read) return new BufferedFile(setup, flags, stat, undefined);
  const layout =
    stat.size === 0
      ? { stat, origin: 0, data: NO_BYTES }
      : await wholeLayout(io, { ino: stat.ino, slot: stat.slot });
  return new BufferedFile(setup, flags, layout.stat, layout);
}

/** One version of a file, overlaid with the writes that this handle has not sent yet. */
class BufferedFile implements OpenFile, Writer {
  readonly #setup: BufferedSetup;
  readonly #direct: DirectFile;
  readonly #appends: boolean;
  readonly #readAhead: ReadAhead;
  /**
   * Keeps reads out of a flush, during which the file's contents are unknown. Another handle that
   * needs memory can start a flush at any time.
   */
  readonly #lock = new Semaphore(1);
  /**
   * The stat and the layout are dropped when this handle changes the file, and fetched on demand.
   */
  #stat: Stat | undefined;
  #layout: Layout | undefined;
  /** For a handle that appends, its offsets count from the end of the file. */
  #buffer = new WriteBuffer();
  #writtenAt = 0;
  #failure: { error: unknown } | undefined;

  constructor(setup: BufferedSetup, flags: OpenFlags, stat: Stat, layout: Layout | undefined) {
    this.#setup = setup;
    this.#direct = new DirectFile(setup.io, stat);
    this.#appends = flags.append;
    this.#readAhead = new ReadAhead(setup.io.chunks);
    this.#stat = stat;
    this.#layout = layout;
  }

  read(start: number, end: number | undefined, options?: TransferOptions): Promise<Reading> {
    return this.#betweenFlushes(async () => {
      this.#layout ??= await wholeLayout(this.#setup.io, this.#direct.inode, options?.signal);
      this.#stat = this.#layout.stat;
      return this.#reading(this.#layout, start, end, options);
    });
  }

  async write(source: UploadSource, position: number | "append", options: WriteOptions) {
    const written =
      source instanceof Uint8Array &&
      options.ifMatch === undefined &&
      (await this.#hold(source, position, options));
    if (written) return written;
    await this.#beforeChange();
    const sent = await this.#direct.write(source, position, options);
    this.#stat = sent.stat;
    return sent;
  }

  async stat(): Promise<Stat> {
    return this.#betweenFlushes(async () => {
      this.#stat ??= await this.#direct.stat();
      return this.#withBuffer(this.#stat);
    });
  }

  async change<Name extends InodeChange>(op: Name, args: OtherArguments<Name>) {
    await this.#beforeChange();
    await this.#direct.change(op, args);
  }

  async sync(): Promise<void> {
    await this.settle();
    await this.#direct.sync();
  }

  async settle(): Promise<void> {
    await this.flush();
    this.#reportFailure();
  }

  close(): Promise<void> {
    this.#readAhead.stop();
    return this.settle().finally(() => this.#forgetVersion());
  }

  /**
   * Sends the buffered writes. A failed write is not sent again, since it may have been applied.
   */
  flush(): Promise<void> {
    const { budget } = this.#setup;
    return this.#lock.run(async () => {
      const buffer = this.#buffer;
      if (buffer.cost === 0) return;
      this.#buffer = new WriteBuffer();
      this.#forgetVersion();
      try {
        if (!this.#failure) this.#stat = await this.#send(buffer);
      } catch (error) {
        this.#failure = { error };
        budget.unreported.add(this);
      } finally {
        budget.charge(this, -buffer.cost);
      }
    });
  }

  #reading(layout: Layout, start: number, end = Infinity, options?: TransferOptions): Reading {
    const buffer = this.#buffer;
    const origin = this.#appends ? layout.stat.size : 0;
    const length = Math.max(0, Math.min(end, this.#withBuffer(layout.stat).size) - start);
    const stored = new Download(this.#setup.io, layout, { ...options, start, end });
    return {
      length,
      takeInline: () => (buffer.cost === 0 ? stored.takeInline() : undefined),
      readInto: async (target) => {
        if (!buffer.covers(start - origin, start - origin + length)) {
          // The read starts before the read-ahead, so that it does not queue behind that larger
          // fetch.
          const done = stored.readInto(target);
          this.#readAhead.noteRead(layout, start, start + length);
          await done;
          target.fill(0, stored.length, length);
        }
        buffer.overlay(target.subarray(0, length), start - origin);
        return target;
      },
    };
  }

  /** Buffers a write. It gives `undefined` if it cannot, and the write then goes to the server. */
  async #hold(data: Uint8Array, position: number | "append", options: TransferOptions) {
    const { budget, runtime } = this.#setup;
    const { length } = data;
    const before = await this.stat();
    const end = (position === "append" ? before.size : position) + length;
    if (end > LIMITS.fileBytes || length >= budget.maxBytes) return undefined;

    const offset = () => (position === "append" ? this.#buffer.end : position);
    while (!budget.hasRoomFor(this.#buffer.costOf(offset(), length))) {
      if (budget.bytes === 0) return undefined;
      await budget.flushLargest();
    }
    this.#reportFailure();
    options.onProgress?.({ loaded: length, total: length });
    options.signal?.throwIfAborted();
    budget.charge(this, this.#buffer.costOf(offset(), length));
    this.#buffer.write(offset(), data);
    this.#writtenAt = runtime.now();
    return { stat: { ...before, size: Math.max(before.size, end) }, length } satisfies Written;
  }

  /** Writes the buffer's runs, and gives the file's attributes after the last. */
  async #send(buffer: WriteBuffer): Promise<Stat | undefined> {
    const runs = buffer.runs();
    let latest: Stat | undefined;
    while (runs.length > 0) {
      const writes = runs
        .splice(0, RUNS_AT_ONCE)
        .map(({ offset, parts }) =>
          this.#direct.write(parts, this.#appends ? "append" : offset, {}),
        );
      for (const outcome of await Promise.allSettled(writes)) {
        if (outcome.status === "rejected") throw outcome.reason;
        const { stat } = outcome.value;
        if (!latest || stat.ctime > latest.ctime) latest = stat;
      }
    }
    return latest;
  }

  #withBuffer(stat: Stat): Stat {
    const { end } = this.#buffer;
    if (end === 0) return stat;
    const size = this.#appends ? stat.size + end : Math.max(stat.size, end);
    const time = Math.max(stat.ctime, this.#writtenAt);
    return { ...stat, size, mtime: time, ctime: time };
  }

  #betweenFlushes<T>(work: () => Promise<T>): Promise<T> {
    return this.#lock.run(() => {
      this.#reportFailure();
      return work();
    });
  }

  async #beforeChange(): Promise<void> {
    await this.settle();
    this.#forgetVersion();
  }

  #forgetVersion(): void {
    this.#stat = undefined;
    this.#layout = undefined;
  }

  /**
   * Throws on every call after a failed flush. A later success would suggest that the earlier
   * writes had succeeded too.
   */
  #reportFailure(): void {
    if (!this.#failure) return;
    this.#setup.budget.unreported.delete(this);
    const { error } = this.#failure;
    if (!(error instanceof FsError)) throw error;
    const cause = error.detail ? `: ${error.detail}` : "";
    throw new FsError(error.code, `buffered writes could not be flushed${cause}`);
  }
}

async function wholeLayout({ router }: VolumeIo, at: PathOrInode, signal?: AbortSignal) {
  const layout = await fetchLayout(router, at, undefined, undefined, signal);
  // The data is copied, since a view would keep its whole frame in memory.
  return { ...layout, data: layout.data.slice() };
}
