/**
 * The receiving end of a filesystem that is handed over Workers RPC. It is a session of its own,
 * whose requests go back through the giver. The giver's side sets their scope, so nothing here has
 * to be trusted.
 */
import * as v from "valibot";
import { SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { wrongType } from "../node-api/arguments.ts";
import { unlessAborted } from "../node-api/calls.ts";
import { Subtree } from "../routing/subtree.ts";
import { type Fetch, HttpTransport } from "../transport/http.ts";
import type { Session } from "./session.ts";
import { VolumeSession } from "./volume-session.ts";

/** What the giver answers. Two releases may meet here, so its fields never change. */
export interface Delegation {
  /** The filesystem's root, as a path in its volume. */
  root: string;
  /** Takes one of the SDK's requests. `path` is what follows `/v1/volumes/<volume>/`. */
  fetch(path: string, init: Pick<RequestInit, "method" | "headers" | "body">): Promise<Response>;
}

export interface Delegating {
  /** For `fromRpc`. It gives no more access than the filesystem's other methods do. */
  delegate(): Promise<Delegation>;
}

/** A stub of a filesystem from `openVolume`, or the call that gives one. */
export type FileSystemStub = { delegate(): unknown } | PromiseLike<{ delegate(): unknown }>;

const delegation = v.object({ root: v.string(), fetch: v.function() });

export async function sessionFromRpc(stub: FileSystemStub): Promise<Session> {
  const giver = await stub;
  if (typeof giver?.delegate !== "function") {
    throw wrongType("stub", "a filesystem from openVolume, or an RPC stub of one", giver);
  }
  const answer = await giver.delegate();
  const { root, fetch } = validate(delegation, answer, "EPROTO") as Delegation;
  // RPC cannot carry a signal, so a request that is given up is only left unread.
  const send: Fetch = (url, { signal, ...init }) => {
    const request = () => fetch(url.slice(1), init);
    return signal ? unlessAborted(request, signal) : request();
  };
  const transport = new HttpTransport({ volumeUrl: "", token: "none", fetch: send });
  transport.close = () => (answer as Partial<Disposable>)[Symbol.dispose]?.();
  const subtree = new Subtree(root, "write");
  return new VolumeSession({ transport, runtime: systemRuntime, retryMs: 30 * SECOND, subtree });
}
