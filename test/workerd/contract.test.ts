import { contract } from "../contract/index.ts";
import { admin, inWorker } from "./support.ts";

contract("in the Worker", () => ({ ...admin, connect: inWorker }));
