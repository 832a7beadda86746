import { afterAll, beforeAll } from "vitest";
import { type Server, type ServerOptions, startServer } from "./server.ts";

/** A server for the tests of one file. It is filled in before the first of them runs. */
export function useServer(options?: ServerOptions): Server {
  const server = {} as Server;
  beforeAll(async () => {
    Object.assign(server, await startServer(options));
  });
  afterAll(() => server.stop?.());
  return server;
}
