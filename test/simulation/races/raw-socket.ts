import { onTestFinished, vi } from "vitest";
import { SECOND } from "../../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../../protocol/model/scope.ts";
import { decodeFrame, encodeFrame } from "../../../protocol/wire/frame.ts";
import { authenticate } from "../../../src/access/authenticate.ts";
import { VolumeLink } from "../../../src/volumes/link.ts";
import type { Deployment } from "../deployment.ts";
import { Process } from "../platform/process.ts";
import { SocketEnd } from "../platform/sockets.ts";

export const STAT_ROOT = { op: "stat", slot: 0, args: { at: "/", follow: true } };

/** A socket that, unlike the SDK's, never reconnects. Without a credential it is an embedding Worker's. */
export async function openSocket(deployment: Deployment, endpoint, credential?: string) {
  const { env, volume, world } = deployment;
  const process = new Process(world, "worker");
  const act = (work) => deployment.finish(deployment.start(process, async () => work()));
  const attached = vi.spyOn(SocketEnd.prototype, "serializeAttachment");
  onTestFinished(() => attached.mockRestore());

  const end = await act(async () => {
    const headers = { Authorization: `Bearer ${credential}` };
    const request = new Request(`https://durafs.test/v1/volumes/${volume}`, { headers });
    const scope = credential ? (await authenticate(request, env)).scope : WHOLE_VOLUME;
    const { webSocket } = await new VolumeLink(env, volume, scope).upgrade(endpoint, false);
    webSocket.accept();
    return webSocket;
  });
  const farEnd = attached.mock.contexts.at(-1);
  const socket = {
    messages: 0,
    reply: undefined,
    isClosed: false,
    attachment: () => farEnd.deserializeAttachment(),
    attach: (value) => farEnd.serializeAttachment(value),
    async ask(call) {
      const before = socket.messages;
      if (!socket.isClosed) await act(() => end.send(encodeFrame([{ id: 1, body: call }])));
      await world.run(SECOND, () => socket.isClosed || socket.messages > before);
      if (socket.messages > before) return "answered";
      return socket.isClosed ? "closed" : "silent";
    },
  };
  end.addEventListener("message", ({ data }) => {
    socket.messages++;
    socket.reply = decodeFrame(new Uint8Array(data))[0].body;
  });
  end.addEventListener("close", () => {
    socket.isClosed = true;
  });
  return socket;
}
