import * as worker from "../peers/worker.ts";
import { metered } from "./meter.ts";

export * from "../peers/worker.ts";
// On a socket, it calls `exchange` itself.
export default metered(worker, "BUCKET", ["exchange"]);
