/**
 * Makes a `Source` from its settings. It never opens the keys under which durafs keeps its own
 * chunks, and never uses the root secret as credentials.
 */
import { FsError } from "../../../protocol/model/errors.ts";
import type { SourceSettings } from "../../../protocol/wire/mounts.ts";
import { R2Source } from "./r2.ts";
import { S3Source } from "./s3.ts";
import type { ServerRecord, Source } from "./source.ts";

/** Throws EINVAL if the Worker lacks what the settings name. */
export function openSource(env: object, settings: SourceSettings, server: ServerRecord): Source {
  const refuse = (why: string) => new FsError("EINVAL", `source "${settings.name}": ${why}`);
  if (settings.type === "r2") {
    const { binding, prefix } = settings;
    const bucket: unknown = Reflect.get(env, binding);
    // An RPC stub has every property, but only a bucket has this method on its prototype.
    if (!Object.getPrototypeOf(bucket ?? {})?.createMultipartUpload) {
      throw refuse(`the Worker has no R2 binding named ${binding}`);
    }
    if (binding === "DURAFS_BUCKET" && /^([0-9a-f]{24}\/|$)/.test(prefix)) {
      throw refuse("durafs keeps its own chunks there, so give it another prefix");
    }
    return new R2Source(bucket as R2Bucket, prefix);
  }
  const { credentials } = settings;
  if (credentials === undefined) return new S3Source(settings, server);
  const secret: unknown =
    credentials === "DURAFS_SECRET" ? undefined : Reflect.get(env, credentials);
  const [, accessKeyId, secretAccessKey] =
    (typeof secret === "string" && /^([^:]+):(.+)$/.exec(secret.trim())) || [];
  if (accessKeyId && secretAccessKey)
    return new S3Source(settings, server, { accessKeyId, secretAccessKey });
  throw refuse(
    `the Worker needs a secret ${credentials}, of the form <access key id>:<secret key>`,
  );
}
