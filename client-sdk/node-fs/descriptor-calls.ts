/** The calls on numeric descriptors. As with those on paths, a bad argument throws at once. */
import type { FileSystem } from "../fs/file-system.ts";
import { toReadRange, toVector, toWriteRange } from "../fs/handle/ranges.ts";
import { type TimeLike, toLength, toMode, toPath } from "../node-api/arguments.ts";
import { toOpenFlags } from "../node-api/open-flags.ts";
import type { Descriptors } from "./descriptors.ts";
import { withBuffer } from "./file-handle.ts";
import { toIds, toTimes } from "./path-calls.ts";
import { type StatOptions, Stats, statOptions } from "./stats.ts";

export function descriptorCalls(fs: FileSystem, descriptors: Descriptors) {
  return {
    open(path: unknown, flags?: string | number | null, mode?: unknown) {
      const [at, bits] = [toPath(path), toMode(mode ?? 0o666)];
      // A number with a flag that the volume lacks is no bad argument, and goes to the callback.
      if (typeof flags !== "number") toOpenFlags(flags ?? "r");
      return descriptors.open(at, () => fs.open(at, flags ?? "r", bits)).then(({ fd }) => fd);
    },

    fstat: (fd: unknown, options?: StatOptions) =>
      descriptors.use(
        fd,
        "fstat",
        async (file) => new Stats(await file.stat(statOptions(options))),
      ),
    fsync: (fd: unknown) => descriptors.use(fd, "fsync", (file) => file.sync()),
    fdatasync: (fd: unknown) => descriptors.use(fd, "fdatasync", (file) => file.datasync()),

    ftruncate(fd: unknown, length?: unknown) {
      const size = toLength(length);
      return descriptors.use(fd, "ftruncate", (file) => file.truncate(size));
    },

    fchmod(fd: unknown, mode: unknown) {
      const bits = toMode(mode);
      return descriptors.use(fd, "fchmod", (file) => file.chmod(bits));
    },

    fchown(fd: unknown, uid: unknown, gid: unknown) {
      const owner = toIds(uid, gid);
      return descriptors.use(fd, "fchown", (file) => file.chown(...owner));
    },

    futimes(fd: unknown, atime: TimeLike, mtime: TimeLike) {
      const times = toTimes(atime, mtime);
      return descriptors.use(fd, "futime", (file) => file.utimes(...times));
    },
  };
}

/** The calls that move bytes. Each has two results: a count, and what it was given. */
export function transferCalls(descriptors: Descriptors) {
  return {
    read(fd: unknown, ...args: unknown[]) {
      const { buffer, bytes, position } = toReadRange(withBuffer(args));
      return descriptors.use(fd, "read", async (file) => {
        const { bytesRead } = await file.read(bytes, { position });
        return { bytesRead, buffer };
      });
    },

    write(fd: unknown, buffer: unknown, ...args: unknown[]) {
      const { bytes, position } = toWriteRange(buffer, args);
      return descriptors.use(fd, "write", async (file) => {
        const { bytesWritten } = await file.write(bytes, { position });
        return { bytesWritten, buffer };
      });
    },

    readv(fd: unknown, buffers: ArrayBufferView[], position?: number | null) {
      toVector(buffers);
      return descriptors.use(fd, "read", (file) => file.readv(buffers, position));
    },

    writev(fd: unknown, buffers: ArrayBufferView[], position?: number | null) {
      toVector(buffers);
      return descriptors.use(fd, "write", (file) => file.writev(buffers, position));
    },
  };
}
