/** The entry for Node. */

import { FileSystem } from "./fs/file-system.ts";
import { type ConnectOptions, sessionFor } from "./session/connect.ts";
import { openNodeSocket } from "./transport/node-socket.ts";

export * from "./public.ts";

export function connect(options: ConnectOptions): FileSystem {
  return new FileSystem(sessionFor(openNodeSocket, options));
}
