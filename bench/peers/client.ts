/** A client of `worker.ts`, with nothing to it but the calls: no retries, routing or validation. */

import { once } from "node:events";
import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import { Readable, Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import WebSocket from "ws";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { decodeFrame, encodeFrame, type Packet } from "../../protocol/wire/frame.ts";
import { present } from "../present.ts";
import type { Client } from "../types.ts";
import type { Call, Operation, Reply } from "./messages.ts";

/** As in the SDK, so that the client fills one frame while the object works on another. */
const FRAME_CALLS = 64;

type Send = (body: Call, data?: Bytes) => Promise<Packet>;

export async function connectToPeer(url: string, transport: "frames" | "HTTP"): Promise<Client> {
  const send = transport === "frames" ? await inFrames(url) : oneByOne(url);
  const call = async <T>(op: Operation, path: string, second?: string, data?: Bytes) => {
    const reply = await send({ op, path, second }, data);
    const { error, value } = reply.body as Reply;
    if (error) throw new Error(`${op} ${path}: ${error}`);
    return (op === "readFile" ? reply.data : value) as T;
  };
  return {
    mkdir: (path) => call("mkdir", path),
    writeFile: (path, data) =>
      typeof data === "string"
        ? call("writeText", path, data)
        : call("writeFile", path, undefined, data),
    readFile: <T>(path: string, encoding?: "utf8") =>
      call<T>(encoding ? "readText" : "readFile", path),
    stat: (path) => call("stat", path),
    readdir: (path) => call("readdir", path),
    rename: (path, to) => call("rename", path, to),
    unlink: (path) => call("unlink", path),
  };
}

/** One object of the bucket, streamed through a Worker that does nothing else. R2 needs its size. */
export function rawObject(url: string, size: number) {
  const target = `${url}/r2/object`;
  return {
    async write(source: ReadableStream<Uint8Array>) {
      const put = request(target, { method: "PUT", headers: { "Content-Length": size } });
      await Promise.all([source.pipeTo(Writable.toWeb(put)), once(put, "response")]);
    },
    async read(): Promise<AsyncIterable<Uint8Array>> {
      return Readable.toWeb(await responseTo(request(target).end()));
    },
  };
}

async function responseTo(sent: ClientRequest): Promise<IncomingMessage> {
  return (await once(sent, "response"))[0];
}

function oneByOne(url: string): Send {
  const agent = new Agent({ keepAlive: true });
  return async (body, data) => {
    const post = request(url, { method: "POST", agent }).end(encodeFrame([{ id: 1, body, data }]));
    return present(decodeFrame(await buffer(await responseTo(post)))[0]);
  };
}

async function inFrames(url: string): Promise<Send> {
  const socket = new WebSocket(url, { perMessageDeflate: false });
  await once(socket, "open");
  const waiting = new Map<number, (reply: Packet) => void>();
  const queue: Packet[] = [];
  let lastId = 0;
  socket.on("message", (frame: Bytes) => {
    for (const reply of decodeFrame(frame)) {
      present(waiting.get(reply.id))(reply);
      waiting.delete(reply.id);
    }
  });
  // A tick that a microtask asks for comes when all the microtasks have run.
  const flush = () => {
    while (queue.length > 0) socket.send(encodeFrame(queue.splice(0, FRAME_CALLS)));
  };
  return (body, data) =>
    new Promise((resolve) => {
      waiting.set(++lastId, resolve);
      if (queue.push({ id: lastId, body, data }) === 1) process.nextTick(flush);
    });
}
