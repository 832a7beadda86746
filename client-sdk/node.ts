/** The entry for Node. */
import { type ConnectOptions, sessionFor } from "./connect.ts";
import { FileSystem } from "./file-system.ts";
import { openNodeSocket } from "./transport/node-socket.ts";

export * from "./public.ts";

export function connect(options: ConnectOptions): FileSystem {
  return new FileSystem(sessionFor(openNodeSocket, options));
}
