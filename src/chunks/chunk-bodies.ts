/**
 * The ways in which a range of a sealed chunk reaches a reader, who may be very slow. A body holds
 * memory only where the isolate's budget can take it back, and then fetches the rest again.
 */
import { bulkMemory, NoMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { type ByteRange, sealedLength } from "../../protocol/format/chunks.ts";
import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { SLICE_BYTES } from "../http/send-body.ts";

const SEALED_SLICE_BYTES = sealedLength(SLICE_BYTES);
/** After this long a wait for memory, it is quicker to load a range slice by slice. */
const LOAD_WAIT_MS = 2 * SECOND;

/**
 * A range of a chunk, to be read once and by one of these methods. The caller may change the bytes.
 */
export interface ChunkBody {
  /** The length, if the bytes pass through the isolate's memory. A stream from R2 has none. */
  readonly heldLength?: number;
  stream(): ReadableStream<Bytes>;
  bytes(): Promise<Bytes>;
  /** The next slice, which is short only at the end. */
  next(): Promise<Bytes>;
  cancel(): void;
}

export type Load = (range: ByteRange) => Promise<Bytes>;
export type Open = (range: ByteRange) => Promise<ChunkBody>;

/** The runtime's types leave out the standard option `min`. */
interface FillingReader {
  read(view: Bytes, options: { min: number }): Promise<{ value?: Bytes | undefined }>;
  cancel(): Promise<void>;
}

/** A body that is read from R2 only as fast as its reader takes it. */
export function streamedBody(object: R2ObjectBody, { length }: ByteRange): ChunkBody {
  let reader: FillingReader | undefined;
  let left = length;
  const stream = () => new Response(object.body).body as ReadableStream<Bytes>;
  const bytes = async () => new Uint8Array(await object.arrayBuffer());
  return {
    stream,
    bytes,
    async next() {
      const wanted = Math.min(left, SEALED_SLICE_BYTES);
      left -= wanted;
      if (wanted === 0) return NO_BYTES;
      if (wanted === length) return bytes();
      reader ??= stream().getReader({ mode: "byob" }) as FillingReader;
      // The last read asks for a byte too many, and so sees the end that frees the connection.
      const min = left === 0 ? wanted + 1 : wanted;
      const { value } = await reader.read(new Uint8Array(min), { min });
      return value ?? NO_BYTES;
    },
    cancel() {
      if (left > 0) (reader ?? stream()).cancel().catch(() => {});
    },
  };
}

/** A body for an origin that gives a range only whole. The budget may evict what it has loaded. */
export async function loadedBody(load: Load, range: ByteRange): Promise<ChunkBody> {
  const bySlice: Open = async (rest) => slicedBody(load, rest);
  // It reserves twice the range, since a mounted object's bytes are held both raw and sealed.
  const room = await bulkMemory.reserve(2 * range.length, LOAD_WAIT_MS).catch((error: unknown) => {
    if (!(error instanceof NoMemory)) throw error;
  });
  if (!room) return bySlice(range);
  const held: Held = { range, bytes: undefined };
  const leave = () => {
    held.bytes = undefined;
    room.release();
  };
  try {
    held.bytes = await load(range);
  } catch (error) {
    leave();
    throw error;
  }
  room.shrink(range.length);
  room.cache(leave);
  return heldBody(held, range, bySlice, leave);
}

/** Bytes that may be dropped at any time. Nobody may change them. */
export interface Held {
  readonly range: ByteRange;
  bytes: Bytes | undefined;
}

/**
 * A body for a part of `held`. If those bytes are dropped meanwhile, it calls `open` for the rest.
 */
export function heldBody(held: Held, range: ByteRange, open: Open, onLeave: () => void): ChunkBody {
  const { offset, length } = range;
  const start = offset - held.range.offset;
  const heldLength = held.bytes?.subarray(start, start + length).length ?? length;
  let taken = 0;
  let rest: ChunkBody | undefined;
  let hasLeft = false;
  const leave = () => {
    if (!hasLeft) onLeave();
    hasLeft = true;
  };
  const take = (wanted: number) => {
    const to = Math.min(heldLength, taken + wanted);
    const part = hasLeft ? undefined : held.bytes?.slice(start + taken, start + to);
    if (part) taken = to;
    if (!part || taken === heldLength) leave();
    return part;
  };
  const openRest = async () =>
    (rest ??= await open({ offset: offset + taken, length: length - taken }));
  return withStream({
    heldLength,
    bytes: async () => take(length) ?? (await openRest()).bytes(),
    async next() {
      if (taken === heldLength) return NO_BYTES;
      return take(SEALED_SLICE_BYTES) ?? (await openRest()).next();
    },
    cancel() {
      leave();
      rest?.cancel();
    },
  });
}

/** A body that holds nothing, at the cost of a call for each slice. */
function slicedBody(load: Load, range: ByteRange): ChunkBody {
  let taken = 0;
  return withStream({
    heldLength: range.length,
    bytes: () => load(range),
    async next() {
      const offset = range.offset + taken;
      const length = Math.min(range.length - taken, SEALED_SLICE_BYTES);
      taken += length;
      return length === 0 ? NO_BYTES : load({ offset, length });
    },
    cancel() {},
  });
}

function withStream(body: Omit<ChunkBody, "stream">): ChunkBody {
  const source: UnderlyingSource<Bytes> = {
    async pull(controller) {
      const slice = await body.next();
      if (slice.length > 0) controller.enqueue(slice);
      else controller.close();
    },
    cancel: body.cancel,
  };
  return { ...body, stream: () => new ReadableStream(source, { highWaterMark: 0 }) };
}
