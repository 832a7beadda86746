/** The remote API that the peers lack: durafs's own frames, by `POST` or on a hibernating socket. */

import { DurableObject } from "cloudflare:workers";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { decodeFrame, FrameWriter } from "../../protocol/wire/frame.ts";
import { present } from "../present.ts";
import { FILESYSTEMS } from "./filesystems.ts";
import type { Call, Operation } from "./messages.ts";

interface Env {
  /** A name in `FILESYSTEMS`. */
  PEER: string;
  PEER_OBJECT: DurableObjectNamespace<PeerObject>;
  BUCKET: R2Bucket;
}

/** The calls as a packet makes them: the second argument is the call's own, or else the data. */
type Calls = Record<Operation, (path: string, second: string | Bytes) => Promise<unknown>>;

export class PeerObject extends DurableObject<Env> {
  #fs = present(FILESYSTEMS[this.env.PEER])(this.ctx.storage, this.env.BUCKET) as Calls;

  /** Nothing here waits for I/O, so the output gate commits a frame's writes together. */
  async exchange(frame: Bytes) {
    const replies = new FrameWriter();
    for (const { id, body, data } of decodeFrame(frame)) {
      const { op, path, second } = body as Call;
      try {
        const value = await this.#fs[op](path, second ?? data);
        replies.add(
          value instanceof Uint8Array
            ? { id, body: {}, data: value as Bytes }
            : { id, body: { value } },
        );
      } catch (error) {
        replies.add({ id, body: { error: String(error) } });
      }
    }
    return replies.finish();
  }

  override fetch() {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    return new Response(null, { status: 101, webSocket: client });
  }

  override async webSocketMessage(socket: WebSocket, message: ArrayBuffer) {
    socket.send(await this.exchange(new Uint8Array(message)));
  }
}

export default {
  async fetch(request: Request, { PEER_OBJECT, BUCKET }: Env) {
    const { pathname } = new URL(request.url);
    if (pathname.startsWith("/r2/")) {
      if (request.method === "GET") return new Response(present(await BUCKET.get(pathname)).body);
      return new Response(present(await BUCKET.put(pathname, request.body)).etag);
    }
    const peer = PEER_OBJECT.getByName("only");
    if (request.method === "GET") return peer.fetch(request);
    return new Response(await peer.exchange((await request.bytes()) as Bytes));
  },
};
