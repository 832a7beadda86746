import type { TransferOptions } from "../../data/download.ts";
import { toInteger, toOptions, toSwitch, wrongType } from "../../node-api/arguments.ts";

/** `onProgress` counts the bytes of files. Its `total` is known only if `src` is one file. */
export interface CpOptions extends TransferOptions {
  /** Copy a directory with all that is below it. */
  recursive?: boolean | undefined;
  /** Replace the files and symlinks that are in the way. Default: true. */
  force?: boolean | undefined;
  /** Without `force`, fail at what already exists rather than skip it. */
  errorOnExist?: boolean | undefined;
  /** Copy what symlinks lead to, not the symlinks. */
  dereference?: boolean | undefined;
  /** Give each file the `atime` and `mtime` of its source. */
  preserveTimestamps?: boolean | undefined;
  /** Keep a relative symlink's target as it is, rather than make it absolute. */
  verbatimSymlinks?: boolean | undefined;
  /** Whether to copy this, and what is below it. Several calls may be under way at once. */
  filter?: ((source: string, destination: string) => boolean | Promise<boolean>) | undefined;
  /** The flags of `copyFile`. */
  mode?: number | undefined;
}

export type CpSettings = CpOptions & { force: boolean; mode: number };

const SWITCHES = [
  "recursive",
  "force",
  "errorOnExist",
  "dereference",
  "preserveTimestamps",
  "verbatimSymlinks",
] as const;

export function toCpSettings(options: CpOptions = {}): CpSettings {
  if (typeof options !== "object" || !options) throw wrongType("options", "an object", options);
  for (const name of SWITCHES) toSwitch(options[name], name);
  const { filter, force = true, mode } = toOptions(options);
  if (filter !== undefined && typeof filter !== "function") {
    throw wrongType("options.filter", "a function", filter);
  }
  if (options.dereference && options.verbatimSymlinks) {
    const error = new TypeError('"dereference" leaves no symlinks for "verbatimSymlinks" to keep');
    throw Object.assign(error, { code: "ERR_INCOMPATIBLE_OPTION_PAIR" });
  }
  return { ...options, force, mode: toInteger(mode ?? 0, "mode", 0, 7) };
}
