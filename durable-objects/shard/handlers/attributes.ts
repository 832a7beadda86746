/** The handlers that change an inode's mode, owner, times and xattrs. */

import type { Attributes } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR, parseTimeToLive } from "../../../protocol/model/ephemeral.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { modeAfterChown } from "../../../protocol/model/rules.ts";
import type { Changer, Editor } from "../change/changer.ts";
import { proposeAt } from "../change/proposal.ts";
import type { Quota } from "../features/quota/quota.ts";
import type { CallContext, Handlers } from "../handler.ts";
import type { FileEdit } from "../namespace/effects.ts";
import type { ResolvedHere } from "../namespace/resolver.ts";
import { requireMatch } from "../namespace/stat.ts";
import type { Capacity } from "../rows/capacity.ts";
import type { Xattrs } from "../rows/xattrs.ts";

interface Deps {
  capacity: Capacity;
  changer: Pick<Changer, "change">;
  quota: Pick<Quota, "limit">;
  xattrs: Pick<Xattrs, "get">;
  /** A directory's time to live is an xattr that every shard has to hear of, so it takes a plan. */
  planned: Handlers<"setxattr" | "removexattr">;
}

/** Edits an inode's xattrs, if it has to, and says which of its attributes change. */
type AttributeEdit = (xattrs: Editor["xattrs"], inode: Attributes) => FileEdit;

export function attributeHandlers({ capacity, changer, quota, xattrs: stored, planned }: Deps) {
  /** The inode gets a new ctime, whatever `edit` does. */
  function editInode({ tokens }: CallContext, path: ResolvedHere, edit: AttributeEdit): null {
    const { entry, directory } = path;
    changer.change(proposeAt(path, "edit", tokens), ({ files, directories, xattrs }) => {
      const attributes = edit(xattrs, entry ?? directory);
      if (entry) files.edit(entry, attributes);
      else directories.edit(directory, attributes);
    });
    return null;
  }

  return {
    setattr: (call, { at, follow, mode, atime, mtime }) =>
      editInode(call, call.resolve.inode(at, follow), () => ({ mode, atime, mtime })),

    chown(call, { at, follow, uid, gid }) {
      const path = call.resolve.inode(at, follow);
      const kind = path.entry?.kind ?? "directory";
      return editInode(call, path, (_, { mode }) => ({
        uid,
        gid,
        mode: modeAfterChown(kind, mode),
      }));
    },

    setxattr(call, args) {
      const { at, name, only } = args;
      const path = call.resolve.inode(at, true);
      if (name === EPHEMERAL_XATTR && !path.entry) return planned.setxattr(call, args);
      return editInode(call, path, (xattrs, { ino }) => {
        capacity.requireRoom();
        quota.limit("xattrBytes", () => xattrs.set(ino, { name, value: call.data }, only));
        return name === EPHEMERAL_XATTR ? { ttl: parseTimeToLive(call.data) } : {};
      });
    },

    removexattr(call, args) {
      const { at, name } = args;
      const path = call.resolve.inode(at, true);
      if (name === EPHEMERAL_XATTR && !path.entry) return planned.removexattr(call, args);
      return editInode(call, path, (xattrs, { ino }) => {
        // This throws ENODATA if there is none.
        stored.get(ino, name);
        xattrs.remove(ino, name);
        return name === EPHEMERAL_XATTR ? { ttl: null } : {};
      });
    },

    annotate: (call, { at, xattrs: texts, mtime, ifMatch }) =>
      editInode(call, call.resolve.inode(at, true), (xattrs, inode) => {
        requireMatch(inode, ifMatch);
        quota.limit("xattrBytes", () => {
          for (const [name, text] of texts) {
            if (name === EPHEMERAL_XATTR) throw new FsError("EINVAL", `${name} takes setxattr`);
            if (text === null) {
              xattrs.remove(inode.ino, name);
            } else {
              capacity.requireRoom();
              xattrs.set(inode.ino, { name, value: toUtf8(text) });
            }
          }
        });
        return { mtime };
      }),
  } satisfies Partial<Handlers>;
}
