import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { type IfMatch, toEtag } from "../data/contents.ts";
import { toSwitch, wrongValue } from "../node-api/arguments.ts";
import type { Router } from "../routing/router.ts";

export interface RmOptions extends IfMatch {
  /** Ignore a path that does not exist. */
  force?: boolean | undefined;
  /** Remove a directory with all that is below it, in one atomic step. */
  recursive?: boolean | undefined;
}

export async function rm(router: Router, path: string, options: RmOptions): Promise<void> {
  const recursive = toSwitch(options.recursive, "recursive");
  const force = toSwitch(options.force, "force");
  const ifMatch = toEtag(options);
  if (recursive && ifMatch !== undefined) {
    throw wrongValue("options.ifMatch", "cannot go with `recursive`: no etag covers a tree");
  }
  try {
    await (recursive ? router.call("remove", path, {}) : router.call("unlink", path, { ifMatch }));
  } catch (error) {
    if (force && hasCode(error, "ENOENT")) return;
    if (!hasCode(error, "EISDIR")) throw error;
    const refusal = new Error(`Path is a directory: rm returned EISDIR (is a directory) ${path}`);
    throw Object.assign(refusal, { code: "ERR_FS_EISDIR", errno: 21, syscall: "rm", path });
  }
}

export async function rmdir(router: Router, path: string): Promise<void> {
  try {
    await router.call("rmdir", path, {});
  } catch (error) {
    // The shard sees `..` only once it is resolved, and takes it for `.`.
    const endsInDots = /(^|\/)\.\.\/*$/.test(path);
    throw endsInDots && hasCode(error, "EINVAL", "EBUSY") ? new FsError("ENOTEMPTY") : error;
  }
}
