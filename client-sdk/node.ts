/** The entry for Node. */

import { FileSystem } from "./fs/file-system.ts";
import { provideNodeStreams } from "./fs/handle/node-streams.ts";
import { NODE_STREAMS } from "./node-fs/streams/handle-streams.ts";
import { type ConnectOptions, sessionFor } from "./session/connect.ts";
import { openNodeSocket } from "./transport/node-socket.ts";

export * from "./public.ts";

export function connect(options: ConnectOptions): FileSystem {
  provideNodeStreams(NODE_STREAMS);
  return new FileSystem(sessionFor(openNodeSocket, options));
}
