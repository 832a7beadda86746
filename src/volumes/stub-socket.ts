/**
 * Wraps a pending WebSocket upgrade on a stub as the `Socket` that the SDK expects. That reports
 * `open` or `error` once the upgrade is answered, and closes even if `close` came before then.
 */
import type { Socket } from "../../client-sdk/transport/transport.ts";

type Listener = (event: { data: unknown }) => void;

export function stubSocket(upgrade: Promise<Response>): Socket {
  const listeners: Record<string, Listener> = {};
  const tell = (type: string) => listeners[type]?.({ data: undefined });
  let socket: WebSocket | undefined;
  let isClosed = false;
  const close = () => {
    isClosed = true;
    if (socket?.readyState === WebSocket.OPEN) socket.close(1000);
  };
  upgrade
    .then(({ webSocket }) => {
      if (!webSocket) return tell("error");
      socket = webSocket;
      socket.binaryType = "arraybuffer";
      socket.accept();
      socket.addEventListener("message", ({ data }) => listeners.message?.({ data }));
      socket.addEventListener("close", () => tell("close"));
      socket.addEventListener("error", () => tell("error"));
      return isClosed ? close() : tell("open");
    })
    .catch(() => tell("error"));
  return {
    binaryType: "arraybuffer",
    send: (data) => socket?.send(data),
    close,
    addEventListener(type: string, listener: Listener) {
      listeners[type] = listener;
    },
  };
}
