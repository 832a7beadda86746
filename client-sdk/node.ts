/** The entry for Node, which alone imports `ws`: no built-in WebSocket lets a process exit. */
import { WebSocket } from "ws";
import { type ConnectOptions, connectWith } from "./connect.ts";
import type { FileSystem } from "./file-system.ts";

export * from "./public.ts";

export function connect(options: ConnectOptions): FileSystem {
  return connectWith((url, protocols) => {
    const socket = new WebSocket(url, protocols, { perMessageDeflate: false });
    // A call that is under way keeps the process alive by its timeout.
    socket.once("upgrade", (response) => response.socket.unref());
    // A closing handshake would too, for as long as a dead server does not answer it.
    return Object.assign(socket, { close: () => socket.terminate() });
  }, options);
}
