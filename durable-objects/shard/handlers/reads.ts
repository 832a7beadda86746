/** The handlers that read one inode. */

import { pathOf } from "../../../protocol/model/absolute-paths.ts";
import { fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { brokenLiveFile } from "../../../protocol/model/rules.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import { toWire } from "../../../protocol/wire/results.ts";
import type { VolumeRef } from "../../platform/identity.ts";
import { withPasses } from "../../rpc/signing.ts";
import type { DavLocks } from "../features/dav-locks/dav-locks.ts";
import { liveStateOf } from "../features/live-files/live-state.ts";
import type { Handlers } from "../handler.ts";
import { statAt } from "../namespace/stat.ts";
import type { Extents } from "../rows/extents.ts";
import type { Xattrs } from "../rows/xattrs.ts";

interface Deps {
  runtime: Runtime;
  volume: VolumeRef;
  extents: Pick<Extents, "overlapping" | "slice">;
  xattrs: Pick<Xattrs, "get" | "names" | "texts">;
  davLocks: Pick<DavLocks, "covering">;
}

export function readHandlers({ runtime, volume, extents, xattrs, davLocks }: Deps) {
  return {
    stat: ({ resolve }, { at, follow }) => statAt(resolve.inode(at, follow)),

    /** One reply describes the whole range, so a reader sees one version however long it takes. */
    read(call, { at, start = 0, end = LIMITS.fileBytes, purpose }) {
      const resolved = call.resolve.inode(at, true);
      const { entry, keys } = resolved;
      if (!entry) throw new FsError("EISDIR");
      const writing = liveStateOf(entry, runtime.now());
      if (writing?.state === "broken" && !purpose) throw brokenLiveFile();
      const stat = statAt(resolved);
      const tellsOfWriter = purpose === "follow" || writing?.state === "open";
      const live = writing && tellsOfWriter ? { ...writing, path: pathOf(keys) } : undefined;
      if (purpose === "locate") {
        const small = [{ offset: 0, length: entry.data.length }];
        const runs = entry.extents === 0 ? small : extents.overlapping(entry.ino);
        return { stat, extents: runs.map((run) => ({ ...run, data: undefined })) };
      }
      if (entry.extents === 0) {
        call.replyData = entry.data.subarray(start, end);
        return { stat, live };
      }
      const wire = toWire(extents.slice(entry.ino, start, end));
      call.replyData = wire.data;
      return withPasses(volume, call.caller.scope, { stat, extents: wire.extents, live });
    },

    inspect({ resolve }, { at, notes }) {
      const resolved = resolve.inode(at, true);
      const stat = statAt(resolved);
      const reservations = davLocks.covering(resolved.keys);
      return { stat, notes: { xattrs: xattrs.texts(stat.ino, notes), reservations } };
    },

    readlink({ resolve }, { at }) {
      const { entry } = resolve.inode(at, false);
      if (entry?.kind !== "symlink") throw new FsError("EINVAL");
      return fromUtf8(entry.data);
    },

    lookup({ resolve }, { at }) {
      const { entry } = resolve.name(at);
      if (!entry) throw new FsError("ENOENT");
      const { ctime, kind, data } = entry;
      return { ctime, target: kind === "symlink" ? fromUtf8(data) : undefined };
    },

    getxattr(call, { at, name }) {
      const { entry, directory } = call.resolve.inode(at, true);
      call.replyData = xattrs.get((entry ?? directory).ino, name);
      return null;
    },

    listxattr({ resolve }, { at }) {
      const { entry, directory } = resolve.inode(at, true);
      return xattrs.names((entry ?? directory).ino);
    },
  } satisfies Partial<Handlers>;
}
