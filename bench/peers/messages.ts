/** The bodies of the packets between `client.ts` and `worker.ts`. Bytes go as their data. */

export type Operation =
  | "mkdir"
  | "writeFile"
  | "readFile"
  | "writeText"
  | "readText"
  | "stat"
  | "readdir"
  | "rename"
  | "unlink";

export interface Call {
  op: Operation;
  path: string;
  /** The new path in a rename, or the text to write. */
  second: string | undefined;
}

export interface Reply {
  value?: unknown;
  error?: string;
}
