/** Node needs `ws`: no built-in WebSocket lets a process exit. */
import { WebSocket } from "ws";
import type { OpenSocket } from "./sockets.ts";

export const openNodeSocket: OpenSocket = (url, protocols) => {
  const socket = new WebSocket(url, protocols, { perMessageDeflate: false });
  // A call that is under way keeps the process alive by its timeout.
  socket.once("upgrade", (response) => response.socket.unref());
  // A closing handshake would too, for as long as a dead server does not answer it.
  return Object.assign(socket, { close: () => socket.terminate() });
};
