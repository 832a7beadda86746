import type { Outcome, Step } from "./steps.ts";

export interface Event extends Step {
  linux: Outcome;
  durafs: Outcome;
}

interface Difference {
  what: string;
  /** Whether it accounts for a call. Without this, the test never asks what would show it. */
  explains?(event: Event): boolean | Promise<boolean>;
}

/** Where durafs differs from Node on Linux on purpose. Any other difference fails the test. */
export const DIFFERENCES: Difference[] = [
  { what: "A handle on a file that was unlinked or renamed over gives ESTALE" },
  { what: "link() gives ENOTSUP" },
  { what: 'rm of "/" gives EBUSY' },
  { what: "Modes are not enforced" },
  { what: "A directory's size is 0 and its nlink is 1" },
  { what: "Reads do not update atime" },
  { what: "A recursive readdir never goes through a symlink" },
  {
    what: "A failed call has no partial effect, and never destroys its destination",
    explains: ({ method, linux, durafs }) =>
      ["copyFile", "rm"].includes(method) && Boolean(linux.code) && linux.code === durafs.code,
  },
  {
    what: "copyFile refuses a directory before it looks at the destination",
    explains: ({ method, linux, durafs }) =>
      method === "copyFile" && Boolean(linux.code) && durafs.code === "EISDIR",
  },
  {
    what: "cp works in parallel, so which fault it meets first, and what it has copied, varies",
    explains: ({ method, linux, durafs }) =>
      method === "cp" && Boolean(linux.code) && linux.code === durafs.code,
  },
];
