import type { Entry } from "../../../protocol/format/inode.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Call } from "../../../protocol/wire/calls.ts";
import type { ObjectMetadata } from "../../../protocol/wire/object-metadata.ts";
import type { Explorer } from "../discovery/explorer.ts";
import { Allowance } from "../jobs/allowance.ts";
import type { KeptMetadata } from "../state/journal.ts";
import type { MountTree } from "../state/tree.ts";
import { fetchMetadata, type MetadataDeps, metadataToMove } from "../write-back/metadata.ts";
import type { Admission } from "./admission.ts";
import type { CopyUps } from "./copy-up.ts";
import { writeRuleOf } from "./write-rules.ts";

/** What a call needs that only a source could give. */
export interface Fetched {
  /** The metadata of the object whose file the call edits or renames. */
  kept?: KeptMetadata | undefined;
  /** The result of a `metadata` call. */
  metadata?: ObjectMetadata | null;
}

interface Deps extends MetadataDeps {
  runtime: Runtime;
  tree: Pick<MountTree, "directoryAt" | "fileAt" | "foreignBlobOf">;
  admission: Pick<Admission, "admit">;
  explorer: Explorer;
  copyUps: CopyUps;
  /** Resolves when what a path holds now has been written back. */
  flush(path: string): Promise<void>;
}

/**
 * Fetches all that a call needs from the sources, so that the shard can then run it in one turn. It
 * changes nothing that a caller could see, so the call can still be refused afterwards.
 */
export class Preparation {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async prepare(call: Call, paths: readonly string[], dataLength: number): Promise<Fetched> {
    const { runtime, config, tree, admission, explorer, copyUps, flush } = this.#deps;
    const allowance = new Allowance(config, runtime);
    const rule = writeRuleOf(call, dataLength);
    // A read is pinned to a version, and a write is checked against one, so both want the latest.
    const wantsLatest =
      rule !== undefined || (call.op === "read" && typeof call.args.at === "string");
    for (const each of paths) await allowance.run(explorer.reach(each, wantsLatest));
    admission.admit(call, paths, dataLength);
    const [path] = paths;
    if (path === undefined) return {};

    if (call.op === "list" && call.args.after === undefined)
      await allowance.run(explorer.list(path));
    if (call.op === "flush") await flush(path);
    if (call.op === "metadata") return { metadata: await metadataToMove(this.#deps, path) };
    if (rule && rule.lists !== "nothing") {
      await allowance.run(rule.lists === "tree" ? explorer.listTree(path) : explorer.list(path));
      if (tree.directoryAt(path)) await explorer.findHiddenFiles(path);
    }
    if (!rule?.keepsBytes) return {};
    const kept = await fetchMetadata(this.#deps, path);
    const file = this.fileToCopy(call, paths, dataLength);
    if (file) await copyUps.copy(path, file);
    return { kept };
  }

  /** The file whose bytes the call would keep, if they are still only in its source. */
  fileToCopy(call: Call, [path]: readonly string[], dataLength: number): Entry | undefined {
    const { tree } = this.#deps;
    if (path === undefined || !writeRuleOf(call, dataLength)?.keepsBytes) return undefined;
    const file = tree.fileAt(path);
    return file && tree.foreignBlobOf(file) ? file : undefined;
  }
}
