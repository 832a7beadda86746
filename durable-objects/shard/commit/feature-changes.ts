/**
 * The kinds of change for what every shard keeps a copy of: times to live, mount points and DAV
 * locks.
 */

import { mountSlot } from "../../../protocol/format/slots.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR } from "../../../protocol/model/ephemeral.ts";
import type { DavLocks } from "../features/dav-locks/dav-locks.ts";
import type { MountPoints } from "../features/mount-points/mount-points.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { ChangeKinds } from "./change-kind.ts";

interface Deps {
  slots: OwnedSlots;
  davLocks: DavLocks;
  mountPoints: MountPoints;
}

export function featureChanges({ slots, davLocks, mountPoints }: Deps) {
  return {
    mark: {
      target: ({ keys, slot }) => (slots.owns(slot) ? { keys, touch: "inode", slot } : undefined),
      stage: ({ keys }, _, { tokens }) => davLocks.requireEdit(keys, tokens),
      unstage: null,
      apply({ ino, slot, ttl }, { directories, xattrs }) {
        directories.setTimeToLive(ino, ttl);
        // The directory's owner also keeps it as the xattr that callers read.
        if (!slots.owns(slot)) return;
        if (ttl === null) xattrs.remove(ino, EPHEMERAL_XATTR);
        else xattrs.insert(ino, { name: EPHEMERAL_XATTR, value: toUtf8(String(ttl)) });
      },
    },

    attach: {
      target({ keys, mount, isAttached }) {
        if (mountPoints.isAttached(mount) === isAttached) return undefined;
        const mounting = { slot: mountSlot(mount), isAttached };
        return { keys, touch: "name", slot: mountPoints.ownSlotAbove(keys), mounting };
      },
      stage({ keys, isAttached }) {
        if (!isAttached) return;
        mountPoints.requireEmpty(keys);
        // A mount keeps its own DAV locks, and would not know of one that is held here.
        davLocks.requireEdit(keys, []);
      },
      unstage: null,
      apply: ({ keys, mount, isAttached }) => mountPoints.set(keys, mount, isAttached),
    },

    reserve: {
      target: null,
      stage({ grant }) {
        if (grant.deep) mountPoints.requireNoneBelow(grant.keys);
        davLocks.requireGrantable(grant);
      },
      unstage: null,
      apply: ({ grant }) => davLocks.grant(grant),
    },

    renew: {
      target: null,
      stage({ keys, token, expires }) {
        const { deep } = davLocks.requireHeld(keys, token);
        // The first release granted deep locks above mounts. They can be released, but not
        // prolonged.
        if (deep && expires !== null) mountPoints.requireNoneBelow(keys);
      },
      unstage: null,
      apply: ({ token, expires }) => davLocks.renew(token, expires),
    },
  } satisfies Partial<ChangeKinds>;
}
