/**
 * Runs the SDK's own router and data path inside the Worker, over Durable Object stubs, so that no
 * filesystem rule is written twice. A session lasts for one request, because requests cannot share
 * I/O.
 */
import type { ClientSession } from "../../client-sdk/session/client-session.ts";
import { VolumeSession } from "../../client-sdk/session/volume-session.ts";
import { settleWith, type Transport } from "../../client-sdk/transport/transport.ts";
import { sha256, toHex } from "../../protocol/model/bytes.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { WorkerMover } from "../chunks/mover.ts";
import { searchFile } from "../search/search-file.ts";
import { useRoutingState } from "./known-volumes.ts";
import type { VolumeLink } from "./link.ts";
import { stubSocket } from "./stub-socket.ts";

/** This is less than most HTTP clients wait, so that they get the reason for a failure. */
const RETRY_MS = 20 * SECOND;
/** All the requests in an isolate share its 128 MB. */
const PARALLEL_CHUNKS = 2;

export async function openSession(
  link: VolumeLink,
  tokens?: readonly string[],
): Promise<ClientSession> {
  const search: Transport["search"] = (file, signal) => searchFile(session.parts, file, signal);
  const session: ClientSession = new VolumeSession({
    transport: { ...stubTransport(link), search },
    runtime: systemRuntime,
    retryMs: RETRY_MS,
    tokens,
    routingState: useRoutingState(await link.known()),
    parallelChunks: PARALLEL_CHUNKS,
    newMover: (setup) => new WorkerMover(setup, link),
  });
  return session;
}

function stubTransport(link: VolumeLink): Omit<Transport, "search"> {
  const send: Transport["send"] = (endpoint, batch) => {
    settleWith(batch, link.exchange(endpoint, batch.frame));
    return () => {};
  };
  return {
    send,
    isMetered: true,
    dedicated: { send, dial: (endpoint) => stubSocket(link.upgrade(endpoint, false)) },
    whereabouts: (chunks) => link.whereabouts(chunks),
    async getChunk(chunk, range) {
      return (await link.getChunk(chunk, range)).bytes();
    },
    async putChunk(chunk, slot, sealed) {
      await link.putChunk(chunk, slot, sealed, toHex(await sha256(sealed)));
    },
    close() {},
  };
}
