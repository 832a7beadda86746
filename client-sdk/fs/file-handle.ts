import { type Bytes, concatBytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import {
  type Data,
  type IfMatch,
  type ReadFileOptions,
  readWhole,
  toEtag,
  toSource,
  type WriteFileOptions,
} from "../data/contents.ts";
import type { OpenFile } from "../data/open-file.ts";
import type { UploadSource } from "../data/upload.ts";
import {
  type Mode,
  type TimeLike,
  toLength,
  toMilliseconds,
  toMode,
  toOptions,
  toOwner,
} from "../node-api/arguments.ts";
import { reportAs } from "../node-api/calls.ts";
import { codecOf, type Encoding } from "../node-api/encodings.ts";
import type { OpenFlags } from "../node-api/open-flags.ts";
import { type BigIntStats, type StatOptions, type Stats, toStats } from "../node-api/stats.ts";
import type { Session } from "../session/session.ts";
import { closeAfterStreams } from "./handle/dependents.ts";
import type { HandleStreamOptions } from "./handle/lines.ts";
import { type NodeReadable, type NodeWritable, nodeStreams } from "./handle/node-streams.ts";
import {
  type Position,
  type RangeOptions,
  toPosition,
  toReadRange,
  toVector,
  toWriteRange,
} from "./handle/ranges.ts";
import { Turns } from "./handle/turns.ts";
import { type WebStreamOptions, webStreamOf } from "./handle/web-stream.ts";

type StreamOptions = HandleStreamOptions & { highWaterMark?: number; emitClose?: boolean };

interface TurnOptions {
  signal?: AbortSignal | undefined;
  bytes?: Uint8Array;
}

/** Far above those of any process, so that `node:fs` refuses one and never takes it for its own. */
const FIRST_DESCRIPTOR = 2 ** 30;
let opened = 0;

/**
 * An open file. It follows the file through renames, and fails with ESTALE once the file has been
 * removed or renamed over. Its calls run in the order that they were made.
 */
export class FileHandle {
  readonly #session: Session;
  readonly #file: OpenFile;
  readonly #flags: OpenFlags;
  readonly #fd = FIRST_DESCRIPTOR + (opened++ % FIRST_DESCRIPTOR);
  readonly #turns = new Turns(this.#fd);
  #position = 0;
  #isClosed = false;
  #closing: Promise<void> | undefined;

  /** @internal Use `fs.open`. */
  static async open(session: Session, path: string, flags: OpenFlags, mode: number) {
    return new FileHandle(session, await session.openFile(path, flags, mode), flags);
  }

  private constructor(session: Session, file: OpenFile, flags: OpenFlags) {
    this.#session = session;
    this.#file = file;
    this.#flags = flags;
  }

  /** A number that tells this handle from others, or -1 once it is closed. */
  get fd(): number {
    return this.#closing ? -1 : this.#fd;
  }

  read<View extends ArrayBufferView>(
    buffer: View,
    offset?: number | null | RangeOptions,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: View }>;
  read<View extends ArrayBufferView = Bytes>(
    options?: RangeOptions & { buffer?: View },
  ): Promise<{ bytesRead: number; buffer: View }>;
  async read(...args: unknown[]) {
    const { buffer, bytes, position } = toReadRange(args);
    return { bytesRead: await this.#inTurn("read", () => this.#read(bytes, position)), buffer };
  }

  /** Fills the buffers in turn, from one version of the file. */
  async readv<Views extends readonly ArrayBufferView[]>(buffers: Views, position?: Position) {
    const { parts, length } = toVector(buffers);
    const [whole, at] = [new Uint8Array(length), toPosition(position, length)];
    const bytesRead = await this.#inTurn("read", () => this.#read(whole, at));
    let rest = whole.subarray(0, bytesRead);
    for (const part of parts) {
      part.set(rest.subarray(0, part.length));
      rest = rest.subarray(part.length);
    }
    return { bytesRead, buffers };
  }

  /** Atomic, whatever its size. A handle that was opened to append ignores `position`. */
  write<View extends ArrayBufferView>(
    buffer: View,
    offset?: number | null | (RangeOptions & IfMatch),
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: View }>;
  write(
    text: string,
    position?: Position,
    encoding?: Encoding | null,
  ): Promise<{ bytesWritten: number; buffer: string }>;
  async write(buffer: ArrayBufferView | string, ...rest: unknown[]) {
    const { bytes, position } = toWriteRange(buffer, rest);
    const ifMatch = toEtag(Object(rest[0]));
    await this.#inTurn("write", () => this.#write(bytes, position, { ifMatch }), { bytes });
    return { bytesWritten: bytes.length, buffer };
  }

  /** One atomic write of all the buffers. */
  async writev<Views extends readonly ArrayBufferView[]>(buffers: Views, position?: Position) {
    const { parts, length } = toVector(buffers);
    const [whole, at] = [concatBytes(parts), toPosition(position, length)];
    await this.#inTurn("write", () => this.#write(whole, at, {}));
    return { bytesWritten: length, buffers };
  }

  /** A byte stream from the handle's position on. There can be one, and it ends with the handle. */
  readableWebStream(options?: WebStreamOptions): ReadableStream<Bytes> {
    return webStreamOf(this, options);
  }

  /** The lines, without their endings. On Node it is a `readline.Interface`. */
  readLines(options?: HandleStreamOptions): AsyncIterable<string> {
    return nodeStreams.readLines(this, options);
  }

  /** Only on Node. Elsewhere, use `readableWebStream` or `nodeFs`. */
  createReadStream(options?: StreamOptions): NodeReadable {
    return nodeStreams.createReadStream(this, options);
  }

  /** Only on Node. Elsewhere, use `fs.writeStream` or `nodeFs`. */
  createWriteStream(options?: Omit<StreamOptions, "end"> & { flush?: boolean }): NodeWritable {
    return nodeStreams.createWriteStream(this, options);
  }

  /** Reads from the handle's position to the end. */
  readFile(options?: (ReadFileOptions & { encoding?: null }) | null): Promise<Bytes>;
  readFile(options: Encoding | (ReadFileOptions & { encoding: Encoding })): Promise<string>;
  readFile(options?: Encoding | ReadFileOptions | null): Promise<Bytes | string>;
  async readFile(options?: Encoding | ReadFileOptions | null): Promise<Bytes | string> {
    const { encoding, ...transfer } = toOptions(options);
    const codec = codecOf(encoding);
    const read = async () => {
      const download = await this.#download(this.#position, undefined, transfer);
      const contents = await readWhole(download, codec);
      this.#position += download.length;
      return contents;
    };
    return this.#inTurn("read", read, { signal: transfer.signal });
  }

  /** Writes at the handle's position, as in Node: it does not truncate. */
  async writeFile(data: Data, options?: Encoding | WriteFileOptions | null): Promise<void> {
    const settings = toOptions(options);
    this.#session.admitData(data);
    const source = toSource(data, settings);
    const write = async () => {
      await this.#write(source, undefined, settings);
      if (settings.flush) await this.#file.sync();
    };
    await this.#inTurn("write", write, { signal: settings.signal });
  }

  /** The same as `writeFile`, as in Node: the flags given to `open` decide where it writes. */
  appendFile(data: Data, options?: Encoding | WriteFileOptions | null): Promise<void> {
    return this.writeFile(data, options);
  }

  async truncate(length?: number, options?: IfMatch): Promise<void> {
    const args = { size: toLength(length), ifMatch: toEtag(toOptions(options)) };
    await this.#inTurn("ftruncate", async () => {
      if (!this.#flags.write) throw new FsError("EINVAL", "the file is not open for writing");
      await this.#file.change("truncate", args);
    });
  }

  stat(options?: { bigint?: false }): Promise<Stats>;
  stat(options: { bigint: true }): Promise<BigIntStats>;
  stat(options?: StatOptions): Promise<Stats | BigIntStats> {
    return this.#inTurn("fstat", async () => toStats(await this.#file.stat(), options));
  }

  async chmod(mode: Mode): Promise<void> {
    const args = { follow: false, mode: toMode(mode) };
    await this.#inTurn("fchmod", () => this.#file.change("setattr", args));
  }

  async chown(uid: number, gid: number): Promise<void> {
    const args = { follow: false, ...toOwner(uid, gid) };
    await this.#inTurn("fchown", () => this.#file.change("chown", args));
  }

  async utimes(atime: TimeLike, mtime: TimeLike): Promise<void> {
    const times = { atime: toMilliseconds(atime, "atime"), mtime: toMilliseconds(mtime, "mtime") };
    const args = { follow: false, ...times };
    await this.#inTurn("futime", () => this.#file.change("setattr", args));
  }

  /** Resolves when the writes made so far are durable. Only `"close-to-open"` holds any back. */
  sync(): Promise<void> {
    return this.#inTurn("fsync", () => this.#file.sync());
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  /** Ends its streams and syncs first. Unlike other calls, it is allowed after the client has closed. */
  close(): Promise<void> {
    this.#closing ??= closeAfterStreams(this, () => {
      this.#isClosed = true;
      return reportAs({ syscall: "close" }, () => this.#turns.take(() => this.#file.close()));
    });
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #read(bytes: Uint8Array, at: number | undefined): Promise<number> {
    if (bytes.length === 0) return 0;
    const download = await this.#download(at ?? this.#position, bytes.length);
    await download.readInto(bytes);
    if (at === undefined) this.#position += download.length;
    return download.length;
  }

  #download(start: number, length: number | undefined, options?: ReadFileOptions) {
    if (!this.#flags.read) throw new FsError("EBADF", "the file is not open for reading");
    const end =
      length === undefined ? undefined : Math.min(start + length, Number.MAX_SAFE_INTEGER);
    return this.#file.read(start, end, options);
  }

  async #write(
    source: UploadSource,
    at: number | undefined,
    options: WriteFileOptions,
  ): Promise<void> {
    const { write, append } = this.#flags;
    if (source instanceof Uint8Array && source.length === 0 && !options.ifMatch) return;
    if (!write) throw new FsError("EBADF", "the file is not open for writing");
    const position = append ? "append" : (at ?? this.#position);
    const settings = { ...options, ifMatch: toEtag(options) };
    const { stat, length } = await this.#file.write(source, position, settings);
    if (at === undefined && length > 0)
      this.#position = append ? stat.size : this.#position + length;
  }

  #inTurn<T>(
    syscall: string,
    work: () => Promise<T>,
    { signal, bytes }: TurnOptions = {},
  ): Promise<T> {
    if (this.#isClosed) return Promise.reject(new FsError("EBADF", "file closed", { syscall }));
    const unlessAborted = () => {
      signal?.throwIfAborted();
      return work();
    };
    return this.#session.run({ syscall }, () => this.#turns.take(unlessAborted, bytes), signal);
  }
}
