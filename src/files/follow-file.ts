import type { Session } from "../../client-sdk/session/session.ts";
import { Follower } from "../../client-sdk/streaming/follow.ts";
import { contentTypeOf } from "../../durable-objects/blobs/content-types.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { HOUR } from "../../protocol/model/limits.ts";
import { CredentialCheck } from "../access/credential-check.ts";
import { SAFETY_HEADERS } from "./serve-file.ts";

/** The local runtime does not tell when a waiting client leaves, so its watch would never end. */
const MAX_WAIT_MS = HOUR;

interface FollowRequest {
  start: number;
  wait: boolean;
  signal: AbortSignal;
  /** Throws if the credentials have lapsed. A request with no end must not outlive them. */
  reauthenticate(): Promise<unknown>;
}

/** Answers a GET with `?follow`. If the writer dies, the body breaks off without its last chunk. */
export async function followFile(session: Session, path: string, request: FollowRequest) {
  const { start, wait, signal, reauthenticate } = request;
  const credentials = new CredentialCheck(reauthenticate, session.runtime);
  const dialing = () => void credentials.now().catch((error: unknown) => follower.stop(error));
  const follower = new Follower(session, { start, wait, dialing });
  const hangUp = () => follower.stop(new FsError("EPIPE", "the client has gone"));
  if (signal.aborted) hangUp();
  signal.addEventListener("abort", hangUp);
  const giveUp = () => follower.stop(new FsError("ETIMEDOUT", "the file was not made in an hour"));
  const stopTimer = session.runtime.after(MAX_WAIT_MS, giveUp);
  const parts = await follower
    .open(path)
    .finally(stopTimer)
    .catch((error: unknown) => {
      follower.stop();
      throw error;
    });
  const { readable, writable } = new IdentityTransformStream();
  void pump(parts, writable.getWriter(), credentials).finally(() => follower.stop());
  const { "Accept-Ranges": _, ...safety } = SAFETY_HEADERS;
  // Compression would hold bytes back.
  const headers = {
    ...safety,
    "Content-Type": contentTypeOf(path),
    "Content-Encoding": "identity",
  };
  return new Response(readable, { headers });
}

async function pump(
  parts: AsyncIterable<Bytes>,
  body: WritableStreamDefaultWriter<Bytes>,
  credentials: CredentialCheck,
): Promise<void> {
  try {
    for await (const part of parts) {
      await credentials.ifDue();
      await body.write(part);
    }
    await body.close();
  } catch (error) {
    // The runtime logs the reason. Given an error, it would add a stack trace.
    await body.abort(`a followed file broke off: ${messageOf(error)}`).catch(() => {});
  }
}
