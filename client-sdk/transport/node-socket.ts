/**
 * Opens WebSockets on Node, such that an idle one never keeps the process alive. That takes the
 * `ws` package, because the built-in WebSocket cannot be unreferenced.
 */
import { WebSocket } from "ws";
import type { OpenSocket } from "./sockets.ts";

export const openNodeSocket: OpenSocket = (url, protocols) => {
  const socket = new WebSocket(url, protocols, { perMessageDeflate: false });
  // A call that is under way keeps the process alive by its timeout.
  socket.once("upgrade", (response) => response.socket.unref());
  // A closing handshake would keep the process alive for as long as a dead server ignores it.
  return Object.assign(socket, { close: () => socket.terminate() });
};
