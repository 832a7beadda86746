/// <reference lib="esnext.disposable" preserve="true" />
/**
 * `durafs/worker`. Users write `export * from "durafs/worker"`, and the runtime refuses a Worker
 * that exports a constant, so every value here is a class, a function or a handler.
 */
import { waitUntil } from "cloudflare:workers";
import { FileSystem } from "../client-sdk/fs/file-system.ts";
import { toSwitch, wrongType, wrongValue } from "../client-sdk/node-api/arguments.ts";
import type { Env } from "../durable-objects/bindings.ts";
import { volumeStub } from "../durable-objects/platform/stubs.ts";
import { LOCATION_HINTS, type LocationHint } from "../protocol/format/blob-ids.ts";
import { FsError } from "../protocol/model/errors.ts";
import { WHOLE_VOLUME } from "../protocol/model/scope.ts";
import { DEFAULT_VOLUME } from "../protocol/wire/endpoints.ts";
import { missingBindings } from "./bindings.ts";
import { errorResponse, HttpError } from "./http/errors.ts";
import handler from "./index.ts";
import { VolumeLink } from "./volumes/link.ts";
import { openSession } from "./volumes/session.ts";

export * from "./index.ts";
export type { Env };

export interface OpenVolumeOptions {
  /** Default: `"default"`. */
  volume?: string | undefined;
  /** Makes the volume if there is none. That takes one more round trip on every call. */
  create?: boolean | undefined;
  /** Where this Worker runs, so that the bytes of ephemeral files are kept near it. */
  locationHint?: LocationHint | undefined;
}

/**
 * A volume, reached through the Worker's own bindings, with full access and no token. Open it in
 * each request: the runtime does not let requests share I/O.
 *
 * @example
 * await using fs = await openVolume(env);
 * await fs.writeFile("/hello.txt", "hello");
 */
export async function openVolume(env: Env, options: OpenVolumeOptions = {}): Promise<FileSystem> {
  if (typeof options !== "object" || !options) throw wrongType("options", "an object", options);
  const { volume = DEFAULT_VOLUME, create, locationHint: location } = options;
  if (location !== undefined && !LOCATION_HINTS.includes(location)) {
    throw wrongValue("options.locationHint", `must be one of ${LOCATION_HINTS}`);
  }
  if (typeof volume !== "string") throw wrongType("options.volume", "a string", volume);
  const fault = missingBindings(env);
  if (fault) throw new FsError("ENOTSUP", fault);

  const link = new VolumeLink(env, volume, WHOLE_VOLUME, { waitUntil, location });
  if (toSwitch(create, "create")) await volumeStub(env, volume).create(volume, { shards: 1 });
  return new FileSystem(await openSession(link));
}

export default {
  /** Every route of durafs, behind its own authentication. */
  async fetch(request: Request, env: Env, context?: ExecutionContext): Promise<Response> {
    const fault = missingBindings(env);
    if (fault) return errorResponse(new HttpError(503, "ENOTSUP", fault));
    return handler.fetch(request, env, context);
  },
};
