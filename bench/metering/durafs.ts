import * as worker from "../../src/index.ts";
import { metered } from "./meter.ts";

export * from "../../src/index.ts";
export default metered(worker, "DURAFS_BUCKET");
