import { ROOT_SLOT } from "../../../protocol/format/slots.ts";
import { EPHEMERAL_XATTR } from "../../../protocol/model/ephemeral.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { parsePath, startsWith } from "../../../protocol/model/path.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { requireWithin, type Scope } from "../../../protocol/model/scope.ts";
import type { Call } from "../../../protocol/wire/calls.ts";
import { OPERATIONS } from "../../../protocol/wire/operations.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { MountConfig } from "../state/config.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Inventory } from "../state/inventory.ts";
import { isStorable } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";
import { writeRuleOf } from "./write-rules.ts";

const NOT_HERE = new EarlyReply({ kind: "elsewhere", depth: 0, slot: ROOT_SLOT });

interface Deps {
  runtime: Runtime;
  config: MountConfig;
  tree: Pick<MountTree, "pathOfIno" | "entryAt" | "fileAt" | "directoryAt">;
  inventory: Pick<Inventory, "at" | "copiesAt" | "keyIn">;
  dirty: Pick<DirtyPaths, "find">;
}

/**
 * Decides which paths a call on a mount is about, and whether a mount can do it. It goes by the
 * `inMount` column of the table of operations. It changes nothing and never waits.
 */
export class Admission {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The paths below the mount that a call names: none, one, or for a rename two. */
  pathsOf(scope: Scope, { args }: Call): string[] {
    const { config, tree } = this.#deps;
    const below = (text: string, ifOutside: unknown) => {
      const { keys } = parsePath(text);
      if (keys.includes("..")) throw new FsError("EINVAL", "the router must resolve '..'");
      requireWithin(scope, keys);
      if (!config.state.settings || !startsWith(keys, config.keys)) throw ifOutside;
      return keys.slice(config.keys.length).join("/");
    };
    if (!("at" in args)) {
      if (!config.state.settings) throw new FsError("ESTALE", "it has been unmounted");
      return [];
    }
    if (typeof args.at === "number") {
      const path = tree.pathOfIno(args.at);
      if (path === undefined) throw new FsError("ESTALE");
      return [below(config.fullPath(path), new FsError("ESTALE"))];
    }
    const at = below(args.at, NOT_HERE);
    if (!("to" in args)) return [at];
    return [at, below(args.to, new FsError("EXDEV", "it would leave its mount"))];
  }

  /**
   * Throws if the mount cannot do the call. It runs before any work, and again just before the
   * call.
   */
  admit(call: Call, paths: readonly string[], dataLength: number): void {
    const { runtime, config, tree } = this.#deps;
    const { settings, state } = config;
    const role = roleOf(call);
    const [path] = paths;
    if (role === "read" || role === "watch" || path === undefined) return;
    // `mkdir -p` relies on EEXIST even in a read-only mount, so the shard is left to answer that.
    if (call.op === "mkdir" && (path === "" || tree.entryAt(path))) return;
    if (settings.readOnly) throw new FsError("EROFS", "the mount is read-only");
    // A live file's writer may go on: its open file makes the unmount fail anyway.
    if (runtime.now() < (state.closingUntil ?? 0) && !isFromLiveWriter(call)) {
      throw new FsError("EBUSY", "it is being unmounted");
    }
    if (role === "local") return;

    if ((role === "remove" || role === "checkRemove") && paths.includes("")) {
      throw new FsError("EBUSY", "it is a mount point");
    }
    if (
      call.op === "rename" &&
      paths.some((it, end) => tree.directoryAt(it) && (end === 0 || call.args.replace))
    ) {
      throw new FsError("EXDEV", "a bucket cannot rename a directory: copy it instead");
    }
    for (const each of paths) this.#requireWritable(each);
    const size = writeRuleOf(call, dataLength)?.sizeAfter(tree.fileAt(path)?.size ?? 0) ?? 0;
    if (size > LIMITS.mountedFileBytes) {
      throw new FsError(
        "EFBIG",
        `a file that is written to a mount is at most ${LIMITS.mountedFileBytes} bytes`,
      );
    }
  }

  #requireWritable(path: string): void {
    const { config, tree, inventory, dirty } = this.#deps;
    const writable = config.sources.all.filter(({ name }) => config.isWritable(name));
    const isKnown = tree.entryAt(path) !== undefined;
    const { directories } = inventory.at(path);
    const sourceKeys = tree.directoryAt(path) ? directories : inventory.copiesAt(path);
    const readOnly =
      (isKnown || dirty.find(path)) && sourceKeys.find(({ source }) => !config.isWritable(source));
    if (readOnly) throw new FsError("EROFS", `it is in the read-only source "${readOnly.source}"`);
    if (writable.length === 0) throw new FsError("EROFS", "every source is read-only");
    if (isKnown || writable.every((it) => isStorable(it, inventory.keyIn(it.name, path)))) return;
    throw new FsError("ENAMETOOLONG", `an object's key is at most ${LIMITS.keyBytes} bytes`);
  }
}

/** What a mount does with a call. It throws ENOTSUP for one that no mount supports. */
function roleOf(call: Call) {
  // A watch begins with a plain `observe`. One that takes a write lock is part of a user's
  // transaction, so it is treated as a `commit`.
  const { inMount } = OPERATIONS[call.op === "observe" && call.args.lock ? "commit" : call.op];
  if (typeof inMount === "object") throw new FsError("ENOTSUP", inMount.refusal);
  if (call.op === "setxattr" && call.args.name === EPHEMERAL_XATTR) {
    throw new FsError("ENOTSUP", "a mounted file cannot be ephemeral");
  }
  return inMount;
}

function isFromLiveWriter({ op, args }: Call): boolean {
  return op === "tendLive" || ("live" in args && args.live !== undefined && !args.live.opens);
}
