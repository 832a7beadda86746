import { contract } from "../contract/index.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

// A sub of a sub, whose root is spelt in another normal form than its key.
contract(
  "a sub",
  () => ({
    ...server,
    async connect(volume) {
      const fs = server.connect({ volume });
      await fs.mkdir("/users/zoe\u0308", { recursive: true });
      return fs.sub("/users").sub("zoe\u0308/");
    },
  }),
  {
    shardCounts: [8],
    givenUp: {
      "rm removes nothing on a switch":
        "`rm` of a path that `..` leads to the root is EINVAL, as for any other directory",
      "`..` is the parent of where": "`..` at the root is refused",
      "statfs counts": "it counts the whole volume",
      "a path as deep as": "the limit is on the path from the volume's root",
      "one that always loses": "the error names the path from the volume's root",
    },
  },
);
