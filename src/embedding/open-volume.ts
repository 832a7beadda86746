import { waitUntil } from "cloudflare:workers";
import { toSwitch, wrongType, wrongValue } from "../../client-sdk/node-api/arguments.ts";
import { checkOptions, isObjectId, type VolumeName } from "../../client-sdk/session/options.ts";
import { volumeStub } from "../../durable-objects/platform/stubs.ts";
import { LOCATION_HINTS, type LocationHint } from "../../protocol/format/blob-ids.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";
import { type Bindings, envOf, missingBindings } from "../bindings.ts";
import { VolumeLink } from "../volumes/link.ts";
import { openSession } from "../volumes/session.ts";
import { type WorkerFileSystem, workerFileSystem } from "./rpc/file-system.ts";

export interface OpenVolumeOptions {
  /** A name, or a Durable Object's id. Default: `"default"`. */
  volume?: VolumeName | undefined;
  /** Makes the volume if there is none. That takes one more round trip on every call. */
  create?: boolean | undefined;
  /** Where this Worker runs, so that the bytes of ephemeral files are kept near it. */
  locationHint?: LocationHint | undefined;
}

const OPTIONS: (keyof OpenVolumeOptions)[] = ["volume", "create", "locationHint"];

/**
 * A volume, reached from inside the Worker, with full access and no token. Open it in each request,
 * since the runtime does not let requests share I/O. A Durable Object may keep it.
 *
 * @example
 * await using fs = await openVolume(env);
 * await fs.writeFile("/hello.txt", "hello");
 */
export async function openVolume(
  bindings: Bindings,
  options: OpenVolumeOptions = {},
): Promise<WorkerFileSystem> {
  checkOptions("openVolume", options, OPTIONS);
  const { volume = DEFAULT_VOLUME, create, locationHint: location } = options;
  if (location !== undefined && !LOCATION_HINTS.includes(location)) {
    throw wrongValue("options.locationHint", `must be one of ${LOCATION_HINTS}`);
  }
  if (typeof volume !== "string" && !isObjectId(volume)) {
    throw wrongType("options.volume", "a string or a Durable Object's id", volume);
  }
  const fault = missingBindings(bindings);
  if (fault) throw new FsError("ENOTSUP", fault);

  const [env, name] = [envOf(bindings), volume.toString()];
  const link = new VolumeLink(env, name, WHOLE_VOLUME, { waitUntil, location });
  if (toSwitch(create, "create")) await volumeStub(env, name).create(name, { shards: 1 });
  return workerFileSystem(await openSession(link), link);
}
