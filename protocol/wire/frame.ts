/**
 * A frame carries many calls, or many replies, in one message. This is its layout on the wire:
 *
 *     version (1 byte) | length of the JSON (4 bytes, big-endian) | JSON | data
 *
 * The JSON is an array of `[id, body]`, or `[id, body, offset, length]` for one with data.
 */
import { type Bytes, fromUtf8, NO_BYTES, toUtf8 } from "../model/bytes.ts";
import { FsError } from "../model/errors.ts";

const PROTOCOL_VERSION = 1;
/** The id of a reply that is about the frame, or about a call whose id could not be read. */
export const NO_ID = 0;
/** The id of a packet that either end of a socket sends unasked, and that gets no reply. */
export const NOTICE_ID = Number.MAX_SAFE_INTEGER;

const HEADER_BYTES = 5;

/** One call, reply or notice in a frame. A reply has the id of its call. */
export interface Packet {
  id: number;
  body: unknown;
  data?: Bytes | undefined;
}

/** A packet as it was received. One with a `fault` cannot be used, but its neighbours can. */
export interface ReceivedPacket extends Packet {
  data: Bytes;
  fault?: FsError;
}

export class FrameWriter {
  readonly #items: string[] = [];
  readonly #data: Bytes[] = [];
  #dataBytes = 0;
  #textLength = 0;

  get count(): number {
    return this.#items.length;
  }

  /** An upper bound on the size of the finished frame. */
  get maxBytes(): number {
    return HEADER_BYTES + 2 + 3 * this.#textLength + this.#dataBytes;
  }

  /** Leaves out, and returns false for, a packet that takes more than `maxBytes`. */
  add({ id, body, data }: Packet, maxBytes = Infinity): boolean {
    const item = JSON.stringify(
      data?.length ? [id, body, this.#dataBytes, data.length] : [id, body],
    );
    const room = maxBytes - (data?.length ?? 0);
    if (3 * item.length > room && toUtf8(item).length > room) return false;
    this.#items.push(item);
    this.#textLength += item.length + 1;
    if (data?.length) this.#data.push(data);
    this.#dataBytes += data?.length ?? 0;
    return true;
  }

  finish(): Bytes {
    const json = toUtf8(`[${this.#items.join(",")}]`);
    const frame = new Uint8Array(HEADER_BYTES + json.length + this.#dataBytes);
    frame[0] = PROTOCOL_VERSION;
    new DataView(frame.buffer).setUint32(1, json.length);
    frame.set(json, HEADER_BYTES);
    let offset = HEADER_BYTES + json.length;
    for (const data of this.#data) {
      frame.set(data, offset);
      offset += data.length;
    }
    return frame;
  }
}

export function encodeFrame(packets: readonly Packet[]): Bytes {
  const writer = new FrameWriter();
  for (const packet of packets) writer.add(packet);
  return writer.finish();
}

/** Throws EPROTO if the frame cannot be taken apart. The packets' data are views of `frame`. */
export function decodeFrame(frame: Bytes, maxPackets = Infinity): ReceivedPacket[] {
  if (frame.length < HEADER_BYTES) throw malformed("it is shorter than its header");
  if (frame[0] !== PROTOCOL_VERSION) {
    throw new FsError("EPROTO", `protocol version ${frame[0]} is not ${PROTOCOL_VERSION}`);
  }
  const dataStart = HEADER_BYTES + new DataView(frame.buffer, frame.byteOffset).getUint32(1);
  if (dataStart > frame.length) throw malformed("it is cut short");

  let items: unknown;
  try {
    items = JSON.parse(fromUtf8(frame.subarray(HEADER_BYTES, dataStart)));
  } catch {
    throw malformed("its JSON does not parse");
  }
  if (!Array.isArray(items)) throw malformed("its JSON is not an array");
  if (items.length > maxPackets) {
    throw new FsError("E2BIG", `a frame of ${items.length} calls was not read`);
  }
  const data = frame.subarray(dataStart);
  return items.map((item) => decodePacket(item, data));
}

function decodePacket(item: unknown, data: Bytes): ReceivedPacket {
  const [id, body, offset = 0, length = 0]: unknown[] = Array.isArray(item) ? item : [];
  if (!isCount(id))
    return { id: NO_ID, body, data: NO_BYTES, fault: malformed("an id is missing") };
  if (!isCount(offset) || !isCount(length) || offset + length > data.length) {
    return { id, body, data: NO_BYTES, fault: malformed("a call's data lies outside it") };
  }
  return { id, body, data: length === 0 ? NO_BYTES : data.subarray(offset, offset + length) };
}

function isCount(value: unknown): value is number {
  return typeof value === "number" && Number.isSafeInteger(value) && value >= 0;
}

function malformed(reason: string): FsError {
  return new FsError("EPROTO", `malformed frame: ${reason}`);
}
