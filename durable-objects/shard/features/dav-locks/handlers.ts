import { FsError } from "../../../../protocol/model/errors.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { Handler } from "../../handler.ts";
import { requireNotLive } from "../live-files/live-state.ts";

interface Deps {
  runtime: Runtime;
  write: Handler<"write">;
  /** Runs the planner of `reserve`, which grants the lock. */
  grant: Handler<"reserve">;
}

/** In WebDAV, locking a free name makes an empty file there. Both happen in one transaction. */
export function reserveHandler({ runtime, write, grant }: Deps): Handler<"reserve"> {
  return (call, args) => {
    const { at, create } = args;
    const { entry, ending } = call.resolve.name(at);
    const exists = entry !== undefined || ending === "self";
    if (exists && create === "only") throw new FsError("EEXIST");
    requireNotLive(entry, runtime.now());
    const created = exists ? null : write(call, { at, create, mode: 0o644, position: "replace" });
    grant(call, args);
    return created;
  };
}
