import * as v from "valibot";
import type { Bytes } from "../model/bytes.ts";
import { FsError, isErrorCode } from "../model/errors.ts";
import { count, shardDepth, slot, time, validate } from "./fields.ts";
import { leaseGrant } from "./leases.ts";

/** The directory at the first `depth` names of the path has this slot. */
const waypoint = v.object({ depth: count, slot });
export type Waypoint = v.InferOutput<typeof waypoint>;

/** What may come with a final answer. */
const extras = {
  /** The directory that answered, if the router had guessed another. */
  home: v.optional(waypoint),
  lease: v.optional(leaseGrant),
  /** How many replicas serve reads of the slot. */
  replicas: v.optional(count),
};

const REPLIES = {
  ok: v.object({ value: v.unknown(), ...extras }),
  error: v.object({ code: v.string(), detail: v.optional(v.string()), ...extras }),

  // The call did not run and never will. The router goes on with a new ticket.
  /** Ask this slot. For an inode number, `depth` means nothing. */
  elsewhere: waypoint,
  /** The name at index `depth` of this argument is a symlink. */
  symlink: v.object({ argument: v.picklist(["at", "to"]), depth: count, target: v.string() }),
  /** The change touches several shards: ask a coordinator. */
  spans: v.object({}),
  /** The ticket's time is too far from `now` to tell a first send from a repeat. */
  expired: v.object({ now: time }),

  // The call has no answer yet. The router sends it again, with the same ticket.
  /** This shard does not own the slot. */
  wrongShard: v.object({ index: count, depth: shardDepth, baseDepth: shardDepth }),
  /** Come back after a pause. With a `code`, a read that gives up fails with that. */
  busy: v.object({ reason: v.string(), code: v.optional(v.string()) }),
  /** Come back now, in another frame: this one was full, or would have been held up. */
  deferred: v.object({}),
};

export type Reply = {
  [Kind in keyof typeof REPLIES]: { kind: Kind } & v.InferOutput<(typeof REPLIES)[Kind]>;
}[keyof typeof REPLIES];

/** A reply with the bytes that travel beside it. */
export interface Answer {
  reply: Reply;
  data?: Bytes | undefined;
}

export function parseReply(body: unknown): Reply {
  const kind = typeof body === "object" && body !== null && "kind" in body ? body.kind : undefined;
  if (typeof kind !== "string" || !Object.hasOwn(REPLIES, kind)) {
    throw new FsError("EPROTO", "the server sent a reply of an unknown kind");
  }
  validate(REPLIES[kind as Reply["kind"]], body, "EPROTO");
  return body as Reply;
}

export function errorReply(error: FsError): Extract<Reply, { kind: "error" }> {
  return { kind: "error", code: error.code, detail: error.detail };
}

/** A code from a newer server is still a refusal, so it becomes EIO and keeps its name. */
export function errorOf({ code, detail }: { code: string; detail?: string | undefined }): FsError {
  return isErrorCode(code) ? new FsError(code, detail) : new FsError("EIO", `${code}: ${detail}`);
}
