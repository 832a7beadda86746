/** Tries a mount's new sources, before anything is changed for them. */
import { SourceError } from "../../durable-objects/mount/sources/source.ts";
import { Sources } from "../../durable-objects/mount/sources/sources.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { sleep, systemRuntime, within } from "../../protocol/model/runtime.ts";
import { addressOf, type SourceSettings } from "../../protocol/wire/mounts.ts";
import { HttpError, TryAgain } from "../http/errors.ts";

/**
 * Lists one key of each source that the mount does not have yet, and throws if one refuses or is out
 * of reach. One that is only busy may join others, since a union works while a source is down.
 */
export async function checkSources(
  env: object,
  wanted: readonly SourceSettings[],
  current: readonly SourceSettings[],
  maxWaitMs: number,
): Promise<void> {
  const sources = new Sources(env, systemRuntime, wanted);
  sources.requireBindings();
  const known = current.map(accessOf);
  const added = wanted.filter((source) => !known.includes(accessOf(source)));
  const end = systemRuntime.now() + maxWaitMs;
  for (;;) {
    const outcomes = await Promise.all(added.map((it) => listOneKey(sources, it, maxWaitMs)));
    const busy = outcomes.filter((it) => it !== undefined);
    if (busy.length < wanted.length) return;
    if (systemRuntime.now() >= end) throw new TryAgain(busy[0]?.detail);
    await sleep(systemRuntime, SECOND);
  }
}

/** Gives the error of a source that is busy, and throws any other. */
async function listOneKey(sources: Sources, source: SourceSettings, limitMs: number) {
  const { name } = source;
  try {
    await within(systemRuntime, limitMs, sources.call(name, "list", { prefix: "", limit: 1 }));
    return undefined;
  } catch (error) {
    const failure = error instanceof SourceError ? error : undefined;
    if (failure?.isBusy) return failure;
    const detail = failure?.detail ?? `source "${name}" gave no answer in ${limitMs / SECOND} s`;
    if (failure && !failure.isTransient) {
      throw new FsError("EINVAL", failure.advice ? `${detail}: ${failure.advice}` : detail);
    }
    const advice = source.type === "s3" ? `: check its endpoint, ${source.endpoint}` : "";
    throw new HttpError(502, "EIO", detail + advice);
  }
}

/** All the settings that decide whether a request to it succeeds. */
function accessOf(source: SourceSettings): string {
  const login = source.type === "s3" ? [source.region, source.credentials] : [];
  return JSON.stringify([addressOf(source), ...login]);
}
