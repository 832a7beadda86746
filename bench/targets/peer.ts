import { startServerProcess } from "../../test/support/server-process.ts";
import { acceptAnyAnswer } from "../checks.ts";
import { peakRssOfChild } from "../memory.ts";
import { connectToPeer } from "../peers/client.ts";
import type { Subject, Target } from "../types.ts";
import { pausing } from "./pausing.ts";

const LAUNCHER = import.meta.resolve("../peers/server.ts");

/** It has only what the common workloads use. */
export function peer(name: string, transport: "frames" | "HTTP", main?: string): Target {
  return async () => {
    if (name === "empty") acceptAnyAnswer();
    const server = await startServerProcess({ vars: { PEER: name }, main }, LAUNCHER);
    return {
      fs: await connectToPeer(server.url, transport),
      url: server.url,
      serverPeakRssBytes: () => peakRssOfChild(server.pid, "workerd"),
      check: async () => {},
      ...pausing(server.pid),
      stop: () => server.kill(),
    } as Subject;
  };
}
