import { describe, onTestFinished } from "vitest";
import { nodeFsContract } from "../../contract/node-fs.ts";
import { useServer } from "../../support/use-server.ts";

const server = useServer();

describe.each([1, 8])("%i shards", (shards) => {
  nodeFsContract(async () => {
    const fs = server.connect({ volume: await server.createVolume(shards) });
    onTestFinished(() => fs.close());
    return fs;
  });
});
