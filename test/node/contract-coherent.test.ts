import { contract } from "../contract/index.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

contract("coherent cache", () => ({
  ...server,
  connect: (volume) => server.connect({ volume, transport: "websocket", cache: "coherent" }),
}));
