/** The bodies of the packets between `client.ts` and `worker.ts`. A file's bytes go as their data. */

export type Operation =
  "mkdir" | "writeFile" | "readFile" | "stat" | "readdir" | "rename" | "unlink";

export interface Call {
  op: Operation;
  path: string;
  /** The new path, in a rename. */
  to: string | undefined;
}

export interface Reply {
  value?: unknown;
  error?: string;
}
