/// <reference lib="esnext.disposable" preserve="true" />
/**
 * `durafs/worker`. Users write `export * from "durafs/worker"`, and the runtime refuses a Worker
 * that exports a constant, so every value here is a class, a function or a handler.
 */
import type { Env as InnerEnv } from "../durable-objects/bindings.ts";
import type { NamespaceName } from "../durable-objects/platform/namespaces.ts";
import { type Bindings, envOf, missingBindings } from "./bindings.ts";
import { errorResponse, HttpError } from "./http/errors.ts";
import handler from "./index.ts";

export { fromRpc } from "../client-sdk/fs/from-rpc.ts";
export { type OpenVolumeOptions, openVolume } from "./embedding/open-volume.ts";
export type { WorkerFileSystem as FileSystem } from "./embedding/rpc/file-system.ts";
export * from "./index.ts";
export type { Bindings };

/** The `env` of a Worker that has a binding for every class. */
export type Env = InnerEnv & { [Name in NamespaceName]: NonNullable<InnerEnv[Name]> };

export default {
  /** Every route of durafs, behind its own authentication. */
  async fetch(request: Request, env: Bindings, context?: ExecutionContext): Promise<Response> {
    const fault = missingBindings(env);
    if (fault) return errorResponse(new HttpError(503, "ENOTSUP", fault));
    return handler.fetch(request, envOf(env), context);
  },
};
