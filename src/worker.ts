/// <reference lib="esnext.disposable" preserve="true" />
/**
 * `durafs/worker`. Users write `export * from "durafs/worker"`, and the runtime refuses a Worker
 * that exports plain data, so every value here is a class, a function or a handler.
 */
import * as rpc from "../client-sdk/fs/from-rpc.ts";
import type { Env as InnerEnv } from "../durable-objects/bindings.ts";
import type { NamespaceName } from "../protocol/format/classes.ts";
import * as admin from "./embedding/admin.ts";
import * as handler from "./embedding/handler.ts";
import * as volume from "./embedding/open-volume.ts";

export type { Admin } from "../client-sdk/api/admin.ts";
export type { Bindings } from "./bindings.ts";
export type { OpenAdminOptions } from "./embedding/admin.ts";
export type { Handler, HandlerOptions } from "./embedding/handler.ts";
export type { OpenVolumeOptions } from "./embedding/open-volume.ts";
export type { WorkerFileSystem as FileSystem } from "./embedding/rpc/file-system.ts";
export * from "./index.ts";

/** The `env` of a Worker that has a binding for every class. */
export type Env = InnerEnv & { [Name in NamespaceName]: NonNullable<InnerEnv[Name]> };

/**
 * The output of `wrangler types` compiles only if each export of a Worker is a class or could be a
 * handler. A function could be one if it has a property in common with handlers.
 */
type Exportable<Call> = Call & { fetch?: never };

export const createHandler: Exportable<typeof handler.createHandler> = handler.createHandler;
export const fromRpc: Exportable<typeof rpc.fromRpc> = rpc.fromRpc;
export const openAdmin: Exportable<typeof admin.openAdmin> = admin.openAdmin;
export const openVolume: Exportable<typeof volume.openVolume> = volume.openVolume;

/** Every route of durafs, behind its own authentication, with no base path. */
export default createHandler();
