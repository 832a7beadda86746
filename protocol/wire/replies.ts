/**
 * The kinds of reply that an object can give to a call. They are on the wire and in stored
 * receipts, so their names and fields never change.
 */
import * as v from "valibot";
import type { Bytes } from "../model/bytes.ts";
import { FsError, isErrorCode } from "../model/errors.ts";
import { count, shardDepth, slot, time, validateJson } from "./fields.ts";
import { leaseGrant } from "./leases.ts";

/** The directory at the first `depth` names of the path has this slot. */
const resolvedPrefix = v.object({ depth: count, slot });
export type ResolvedPrefix = v.InferOutput<typeof resolvedPrefix>;

/** What may come with a final answer. */
const extras = {
  /** The directory that answered, if the router had guessed another. */
  home: v.optional(resolvedPrefix),
  lease: v.optional(leaseGrant),
  /** How many replicas serve reads of the slot. */
  replicas: v.optional(count),
};

const REPLIES = {
  ok: v.object({ value: v.unknown(), ...extras }),
  error: v.object({ code: v.string(), detail: v.optional(v.string()), ...extras }),

  // These four mean that the call did not run and never will. The router takes a new ticket.
  /** Ask the owner of this slot. If the call named an inode number, `depth` means nothing. */
  elsewhere: resolvedPrefix,
  /** The name at index `depth` of this argument is a symlink. */
  symlink: v.object({ argument: v.picklist(["at", "to"]), depth: count, target: v.string() }),
  /** The change touches several shards: ask a coordinator. */
  spans: v.object({}),
  /** The ticket's time is too far from `now` to tell a first send from a repeat. */
  expired: v.object({ now: time }),

  // The rest mean that the call has no answer yet. The router resends it with the same ticket.
  /** This shard does not own the slot. */
  wrongShard: v.object({ index: count, depth: shardDepth, baseDepth: shardDepth }),
  /** Resend after a pause. A read that gives up fails with `code`, if there is one. */
  busy: v.object({ reason: v.string(), code: v.optional(v.string()) }),
  /** Resend now, in another frame: this one was full, or the call would have held it up. */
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

/** The schema of each kind, with the field that names it. */
const SCHEMAS = new Map<unknown, v.GenericSchema>();
for (const [kind, { entries }] of Object.entries(REPLIES)) {
  SCHEMAS.set(kind, v.object({ kind: v.string(), ...entries }));
}

export function parseReply(body: unknown): Reply {
  const kind = typeof body === "object" && body !== null && "kind" in body ? body.kind : undefined;
  const schema = SCHEMAS.get(kind);
  if (!schema) throw new FsError("EPROTO", "the server sent a reply of an unknown kind");
  validateJson(schema, body, "EPROTO");
  return body as Reply;
}

export function errorReply(error: FsError): Extract<Reply, { kind: "error" }> {
  return { kind: "error", code: error.code, detail: error.detail };
}

/** A code from a newer server is still a refusal, so it becomes EIO and keeps its name. */
export function errorOf({ code, detail }: { code: string; detail?: string | undefined }): FsError {
  return isErrorCode(code) ? new FsError(code, detail) : new FsError("EIO", `${code}: ${detail}`);
}
