import { contract } from "../contract/index.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

contract(
  "close-to-open cache",
  () => ({ ...server, connect: (volume) => server.connect({ volume, cache: "close-to-open" }) }),
  {
    shardCounts: [8],
    givenUp: {
      "a write shows at once": "a write shows after its flush, to handles that are opened later",
      "a handle on a file that was": "a handle learns that its file has gone only when it flushes",
      "every write moves mtime and the etag on": "the etag moves at a flush, not at each write",
    },
  },
);
