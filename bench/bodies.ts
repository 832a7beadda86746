/** A file's contents go as bytes or as text, and some filesystems are much better at one. */
import { check } from "./checks.ts";
import type { Bodies, BodyKind } from "./types.ts";

export const BODIES: Record<BodyKind, Bodies> = {
  bytes: {
    of: ({ data }) => data,
    async checkedRead(fs, { path, data }) {
      check(await fs.readFile(path), (read) => Buffer.compare(read, data) === 0);
    },
  },
  text: {
    of: ({ text }) => text,
    async checkedRead(fs, { path, text }) {
      check(await fs.readFile(path, "utf8"), (read) => read === text);
    },
  },
};
