/** What a call on a mount is about, and whether a mount can do it. */

import { ROOT_SLOT } from "../../../protocol/format/slots.ts";
import { EPHEMERAL_XATTR } from "../../../protocol/model/ephemeral.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { parsePath, startsWith } from "../../../protocol/model/path.ts";
import { requireWithin, type Scope } from "../../../protocol/model/scope.ts";
import type { Call } from "../../../protocol/wire/calls.ts";
import { isMutation } from "../../../protocol/wire/operations.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import { isStorable } from "../state/paths.ts";
import type { MountContext } from "../wiring.ts";

const NOT_HERE = new EarlyReply({ kind: "elsewhere", depth: 0, slot: ROOT_SLOT });

const UNSUPPORTED: Partial<Record<Call["op"], string>> = {
  symlink: "a bucket has no symlinks",
  commit: "a transaction cannot reach into a mount",
  verify: "a transaction cannot reach into a mount",
  attach: "mounts do not nest",
};
/** These change what a source holds. Attributes, xattrs and locks stay here. */
const WRITTEN_BACK: Call["op"][] = [
  "write",
  "truncate",
  "unlink",
  "mkdir",
  "rmdir",
  "remove",
  "rename",
  "reserve",
];
const REMOVALS: Call["op"][] = ["unlink", "rmdir", "remove", "rename", "removable"];

/** The paths below the mount that a call names: none, one, or for a rename two. */
export function pathsOf(mount: MountContext, scope: Scope, { args }: Call): string[] {
  const below = (text: string, outside: unknown) => {
    const { keys } = parsePath(text);
    if (keys.includes("..")) throw new FsError("EINVAL", "the router must resolve '..'");
    requireWithin(scope, keys);
    if (!mount.state.settings || !startsWith(keys, mount.keys)) throw outside;
    return keys.slice(mount.keys.length).join("/");
  };
  if (!("at" in args)) {
    if (!mount.state.settings) throw new FsError("ESTALE", "it has been unmounted");
    return [];
  }
  if (typeof args.at === "number") {
    const path = mount.tree.pathOf(args.at);
    if (path === undefined) throw new FsError("ESTALE");
    return [below(mount.fullPath(path), new FsError("ESTALE"))];
  }
  const at = below(args.at, NOT_HERE);
  return "to" in args
    ? [at, below(args.to, new FsError("EXDEV", "it would leave its mount"))]
    : [at];
}

export function isWrittenBack(call: Call): boolean {
  return WRITTEN_BACK.includes(call.op);
}

/** Whether the call leaves some of a file's bytes as they are. */
export function keepsBytes(call: Call, dataLength: number): boolean {
  if (call.op === "truncate") return call.args.size > 0;
  if (call.op !== "write") return call.op === "rename";
  const { position, upload, create, live } = call.args;
  return position !== "replace" && create !== "only" && (dataLength > 0 || !!upload || !!live);
}

/** Comes before any work, and again just before the call runs. */
export function admit(
  mount: MountContext,
  call: Call,
  paths: readonly string[],
  dataLength: number,
): void {
  const { settings, state, tree, runtime } = mount;
  // A watch begins with a plain `observe`. One that takes a write lock is bound for a commit.
  const refusal = UNSUPPORTED[call.op === "observe" && call.args.lock ? "commit" : call.op];
  if (refusal) throw new FsError("ENOTSUP", refusal);
  if (call.op === "setxattr" && call.args.name === EPHEMERAL_XATTR) {
    throw new FsError("ENOTSUP", "a mounted file cannot be ephemeral");
  }
  const [path] = paths;
  const isChange = isMutation(call.op) || call.op === "removable";
  if (!isChange || path === undefined) return;
  // `mkdir -p` goes by EEXIST, also in a read-only mount.
  if (call.op === "mkdir" && tree.entryAt(path) !== undefined) return;
  if (call.op === "mkdir" && path === "") return;
  if (settings.readOnly) throw new FsError("EROFS", "the mount is read-only");
  // An open live file makes the unmount fail, which must not cost its writer the file.
  if (runtime.now() < (state.closingUntil ?? 0) && !isLiveWriters(call))
    throw new FsError("EBUSY", "it is being unmounted");
  if (!isWrittenBack(call) && call.op !== "beginUpload" && call.op !== "removable") return;

  if (REMOVALS.includes(call.op) && paths.includes(""))
    throw new FsError("EBUSY", "it is a mount point");
  if (
    call.op === "rename" &&
    paths.some((it, end) => tree.directoryAt(it) && (end === 0 || call.args.replace))
  ) {
    throw new FsError("EXDEV", "a bucket cannot rename a directory: copy it instead");
  }
  for (const each of paths) requireWritable(mount, each);
  if (sizeAfter(mount, call, path, dataLength) > LIMITS.mountedFileBytes) {
    throw new FsError(
      "EFBIG",
      `a file that is written to a mount is at most ${LIMITS.mountedFileBytes} bytes`,
    );
  }
}

function requireWritable(mount: MountContext, path: string): void {
  const { inventory, sources, tree, dirty } = mount;
  const writable = sources.all.filter(({ name }) => mount.isWritable(name));
  const isKnown = tree.entryAt(path) !== undefined;
  const { directories } = inventory.at(path);
  const holders = tree.directoryAt(path) ? directories : inventory.copiesAt(path);
  const holder =
    (isKnown || dirty.find(path)) && holders.find(({ source }) => !mount.isWritable(source));
  if (holder) throw new FsError("EROFS", `it is in the read-only source "${holder.source}"`);
  if (writable.length === 0) throw new FsError("EROFS", "every source is read-only");
  if (isKnown || writable.every((source) => isStorable(source, inventory.keyIn(source.name, path))))
    return;
  throw new FsError("ENAMETOOLONG", `an object's key is at most ${LIMITS.keyBytes} bytes`);
}

function isLiveWriters({ op, args }: Call): boolean {
  return op === "tendLive" || ("live" in args && args.live !== undefined && !args.live.opens);
}

function sizeAfter({ tree }: MountContext, call: Call, path: string, dataLength: number): number {
  const size = tree.fileAt(path)?.size ?? 0;
  if (call.op === "truncate") return call.args.size;
  if (call.op !== "write") return call.op === "rename" ? size : 0;
  const { position, upload } = call.args;
  const length = upload?.size ?? dataLength;
  if (position === "replace") return length;
  return position === "append" ? size + length : Math.max(size, position + length);
}
