import { hasCode } from "../../../protocol/model/errors.ts";
import type { Router } from "../../routing/router.ts";
import { listTree } from "./tree.ts";

/** What is below a directory, which itself is not counted. Nor are symlinks. */
export interface DiskUsage {
  /** The sum of the files' sizes, holes included. */
  bytes: number;
  files: number;
  directories: number;
}

export async function du(router: Router, path: string, signal?: AbortSignal): Promise<DiskUsage> {
  const usage = { bytes: 0, files: 0, directories: 0 };
  try {
    for await (const { totals, entries } of listTree(router, path, { wants: "totals", signal })) {
      usage.bytes += totals?.bytes ?? 0;
      usage.files += totals?.files ?? 0;
      for (const { kind, stat } of entries) {
        if (kind === "directory") usage.directories++;
        if (kind !== "file") continue;
        usage.files++;
        usage.bytes += stat?.size ?? 0;
      }
    }
    return usage;
  } catch (error) {
    if (!hasCode(error, "ENOTDIR")) throw error;
    const { value } = await router.call("stat", path, { follow: true }, { signal });
    if (value.kind !== "file") throw error;
    return { bytes: value.size, files: 1, directories: 0 };
  }
}
