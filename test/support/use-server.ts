import { afterAll, beforeAll } from "vitest";
import { type Server, startServer } from "./server.ts";
import type { ServerOptions } from "./server-options.ts";

/** A server for the tests of one file. It is filled in before the first of them runs. */
export function useServer(options?: ServerOptions): Server {
  const server = {} as Server;
  beforeAll(async () => {
    Object.assign(server, await startServer(options));
  });
  afterAll(() => server.stop?.());
  return server;
}
