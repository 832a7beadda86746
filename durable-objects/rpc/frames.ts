/**
 * Serves a frame: validates each call, hands it to the object's `Service`, and gathers the replies.
 * The calls start in order and in one turn, and a bad call fails alone.
 */
import type { LocationHint } from "../../protocol/format/blob-ids.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS, MiB } from "../../protocol/model/limits.ts";
import { narrow, type Scope } from "../../protocol/model/scope.ts";
import { type Call, parseCall } from "../../protocol/wire/calls.ts";
import {
  decodeFrame,
  encodeFrame,
  FrameWriter,
  NO_ID,
  NOTICE_ID,
  type ReceivedPacket,
} from "../../protocol/wire/frame.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/wire/replies.ts";
import { replyTo } from "./early-reply.ts";

/** A client's socket. The same object stands for it as long as this instance is in memory. */
export interface ClientSocket {
  send(frame: Bytes): void;
  isOpen(): boolean;
  /** The text last given to `setNote`, which survives hibernation. It is the id of a watch. */
  note: string | undefined;
  setNote(note: string): void;
}

/** Who is calling. All but `socket` is passed to objects, so those fields never change. */
export interface Caller {
  scope: Scope;
  socket?: ClientSocket | undefined;
  isReplica?: boolean | undefined;
  /** Where the client is, so that its ephemeral bytes can be stored nearby. */
  location?: LocationHint | undefined;
}

/** What shards, coordinators, mounts and replicas have in common: they answer calls. */
export interface Service {
  readonly maxFrameCalls: number;
  frameArrived?(caller: Caller): void;
  /** Runs the calls of one frame, so that they can share what they store. */
  batch?(work: () => void): void;
  /** Answers in the same turn unless the call has to wait. */
  answer(caller: Caller, call: Call, data: Bytes): Answer | Promise<Answer>;
  noticeArrived?(socket: ClientSocket, notice: unknown): void;
  socketClosed?(socket: ClientSocket): void;
}

/** Once a reply frame is this big, the remaining calls are deferred. */
const REPLY_BYTES = 4 * MiB;
/** A frame with more calls than this gets one error, instead of one for each excess call. */
const UNREADABLE_CALLS = 10_000;
const DEFERRED = { kind: "deferred" };

interface WaitingCall {
  id: number;
  answer: Promise<Answer>;
  takesLock: boolean;
}

/** Serves a frame from a socket. A call that has to wait is answered in a frame of its own. */
export async function serveStreamed(
  service: Service,
  caller: Caller & { socket: ClientSocket },
  frame: Bytes,
): Promise<void> {
  const { send } = caller.socket;
  const { replies, waiting } = runCalls(service, caller, frame);
  if (replies.count > 0) send(replies.finish());
  await Promise.all(
    waiting.map(async ({ id, answer }) => {
      const { reply, data } = await answer;
      send(encodeFrame([{ id, body: reply, data }]));
    }),
  );
}

/** Serves a frame that gets one reply. Calls that have to wait do not hold up those that do not. */
export async function serveOnce(service: Service, caller: Caller, frame: Bytes): Promise<Bytes> {
  const { replies, waiting } = runCalls(service, caller, frame);
  const answers = new Map<number, Answer>();
  // A waiting call keeps waiting even if it is answered `deferred`, and so keeps its place in line.
  const waits = waiting.map(async ({ id, answer }) => void answers.set(id, await answer));
  const all = Promise.all(waits);
  all.catch(console.error);
  // Reply as soon as a call wins a write lock. The other calls may be waiting for that lock, which
  // its client cannot release until it has the reply.
  const lockWaits = waits.filter((_, position) => waiting[position]?.takesLock);
  if (replies.count === 0) await Promise.race([all, ...lockWaits]);
  for (const { id } of waiting) {
    const answer = replies.maxBytes < REPLY_BYTES ? answers.get(id) : undefined;
    replies.add({ id, body: answer?.reply ?? DEFERRED, data: answer?.data });
  }
  return replies.finish();
}

/** Runs the calls in order, in one turn, so that the output gate commits them together. */
function runCalls(service: Service, caller: Caller, frame: Bytes) {
  const replies = new FrameWriter();
  const waiting: WaitingCall[] = [];
  service.frameArrived?.(caller);
  const run = (packet: ReceivedPacket, position: number) => {
    const { id } = packet;
    if (id === NOTICE_ID && caller.socket) {
      service.noticeArrived?.(caller.socket, packet.body);
      return;
    }
    const call = callOf(packet, position, service.maxFrameCalls);
    if (call instanceof FsError) {
      replies.add({ id, body: errorReply(call) });
    } else if (replies.maxBytes >= REPLY_BYTES) {
      replies.add({ id, body: DEFERRED });
    } else {
      const answer = answerCall(service, caller, call, packet.data);
      const takesLock = call.op === "observe" && call.args.lock !== undefined;
      if (answer instanceof Promise) waiting.push({ id, answer, takesLock });
      else replies.add({ id, body: trimmed(call, answer), data: answer.data });
    }
  };
  const runAll = () => packetsOf(frame).forEach(run);
  if (service.batch) service.batch(runAll);
  else runAll();
  return { replies, waiting };
}

/** Most calls read a small file, and its attributes would cost more to encode than its bytes. */
function trimmed({ op, bare, lease }: Call, { reply, data }: Answer): Reply {
  // What a cache keeps has to serve every later read.
  if (!bare || lease || op !== "read" || reply.kind !== "ok") return reply;
  const { stat, extents, live } = reply.value as Result<"read">;
  // A file may end in a hole, which only its size tells of.
  const isWhole = !extents && !live && stat?.size === (data?.length ?? 0);
  return isWhole ? { ...reply, value: {} } : reply;
}

/** A confined call runs as if its credentials reached no further, so every check of a scope holds it. */
function answerCall(
  service: Service,
  caller: Caller,
  call: Call,
  data: Bytes,
): Answer | Promise<Answer> {
  if (!call.within) return service.answer(caller, call, data);
  const { within, ...plain } = call;
  let scope: Scope;
  try {
    scope = narrow(caller.scope, within);
  } catch (thrown) {
    return { reply: replyTo(thrown) };
  }
  return service.answer({ ...caller, scope }, plain, data);
}

function packetsOf(frame: Bytes): ReceivedPacket[] {
  try {
    if (frame.length <= LIMITS.frameBytes) return decodeFrame(frame, UNREADABLE_CALLS);
    throw new FsError("E2BIG", `a frame is at most ${LIMITS.frameBytes} bytes`);
  } catch (fault) {
    if (!(fault instanceof FsError)) throw fault;
    return [{ id: NO_ID, body: undefined, data: frame, fault }];
  }
}

function callOf(packet: ReceivedPacket, position: number, maxCalls: number): Call | FsError {
  if (packet.fault) return packet.fault;
  if (position >= maxCalls) return new FsError("E2BIG", `a frame holds at most ${maxCalls} calls`);
  try {
    return parseCall(packet.body);
  } catch (fault) {
    if (fault instanceof FsError) return fault;
    throw fault;
  }
}
