/** The remote API that the peers lack: durafs's own frames, by `POST` or on a hibernating socket. */
import { DurableObject } from "cloudflare:workers";
import { decodeFrame, FrameWriter } from "../../protocol/wire/frame.ts";
import { FILESYSTEMS } from "./filesystems.ts";

export class PeerObject extends DurableObject {
  #fs = FILESYSTEMS[this.env.PEER](this.ctx.storage, this.env.BUCKET);

  /** Nothing here waits for I/O, so the output gate commits a frame's writes together. */
  async exchange(frame: Uint8Array) {
    const replies = new FrameWriter();
    for (const { id, body, data } of decodeFrame(frame)) {
      const { op, path, to } = body;
      try {
        const value = await this.#fs[op](path, to ?? data);
        replies.add(
          value instanceof Uint8Array ? { id, body: {}, data: value } : { id, body: { value } },
        );
      } catch (error) {
        replies.add({ id, body: { error: String(error) } });
      }
    }
    return replies.finish();
  }

  fetch() {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    return new Response(null, { status: 101, webSocket: client });
  }

  async webSocketMessage(socket: WebSocket, message: ArrayBuffer) {
    socket.send(await this.exchange(new Uint8Array(message)));
  }
}

export default {
  async fetch(request: Request, { PEER_OBJECT, BUCKET }) {
    const { pathname } = new URL(request.url);
    if (pathname.startsWith("/r2/")) {
      if (request.method === "GET") return new Response((await BUCKET.get(pathname)).body);
      return new Response((await BUCKET.put(pathname, request.body)).etag);
    }
    const peer = PEER_OBJECT.getByName("only");
    if (request.method === "GET") return peer.fetch(request);
    return new Response(await peer.exchange(await request.bytes()));
  },
};
