/** The flags of `open(2)`. Each does what it does on Linux, changes nothing by nature, or is refused. */
import { FsError } from "../../protocol/model/errors.ts";
import type { NoFollow } from "../routing/router.ts";
import { toInteger, wrongValue } from "./arguments.ts";
import { constants } from "./constants.ts";

export interface OpenFlags {
  read: boolean;
  write: boolean;
  create: "never" | "missing" | "only";
  truncate: boolean;
  append: boolean;
  directory: boolean;
  noFollow: boolean;
  /** The handle may not hold writes back, or read from a version that it has kept. */
  unbuffered: boolean;
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND } = constants;
const { O_DIRECTORY, O_NOFOLLOW, O_SYNC, O_DIRECT, O_NOCTTY, O_NONBLOCK, O_NOATIME } = constants;
const O_ASYNC = 0o20000;
const O_CLOEXEC = 0o2000000;

const ACCESS = O_WRONLY | O_RDWR;
/** `O_SYNC` includes the bit of `O_DSYNC`. */
const UNBUFFERED = O_SYNC | O_DIRECT;
const HONOURED =
  ACCESS | O_CREAT | O_EXCL | O_TRUNC | O_APPEND | O_DIRECTORY | O_NOFOLLOW | UNBUFFERED;
/** A volume has no terminals or pipes, a read never sets `atime`, and no process inherits a handle. */
const HARMLESS = O_NOCTTY | O_NONBLOCK | O_ASYNC | O_NOATIME | O_CLOEXEC;
const UNSUPPORTED = Object.entries({ O_PATH: 0o10000000, O_TMPFILE: 0o20000000 });

const FLAG_NAME = /^(?:(?:r|rs|sr|w|wx|xw|a|ax|xa|as|sa)\+?)$/;

/** Nearly every call has one of the few names of flags. */
const named = new Map<unknown, Readonly<OpenFlags>>();

export function toOpenFlags(flags: unknown): Readonly<OpenFlags> {
  if (typeof flags === "number") return flagsOf(toInteger(flags, "flags", 0, 2 ** 31 - 1));
  if (!named.has(flags)) named.set(flags, flagsOf(bitsOf(flags)));
  return named.get(flags) as OpenFlags;
}

function flagsOf(bits: number): OpenFlags {
  requireSupported(bits);
  const access = bits & ACCESS;
  return {
    read: access !== O_WRONLY,
    write: access !== O_RDONLY,
    create: bits & O_CREAT ? (bits & O_EXCL ? "only" : "missing") : "never",
    truncate: (bits & O_TRUNC) !== 0,
    append: (bits & O_APPEND) !== 0,
    directory: (bits & O_DIRECTORY) !== 0,
    noFollow: (bits & O_NOFOLLOW) !== 0,
    unbuffered: (bits & UNBUFFERED) !== 0,
  };
}

/** What to ask the router for, to open `path` with these flags. */
export function targetOf(path: string, { noFollow }: OpenFlags): string | NoFollow {
  return noFollow ? { noFollow: path } : path;
}

function requireSupported(bits: number): void {
  for (const [name, bit] of UNSUPPORTED) {
    if (bits & bit) throw new FsError("ENOTSUP", `a volume has no ${name}`);
  }
  if ((bits & ACCESS) === ACCESS) {
    throw new FsError("EINVAL", "O_WRONLY and O_RDWR exclude each other");
  }
  // Other systems number their flags differently, so this one may have been meant as any other.
  const unknown = bits & ~(HONOURED | HARMLESS);
  if (unknown === 0) return;
  const advice = "take flags from the `constants` of durafs";
  throw new FsError("EINVAL", `the flag 0o${unknown.toString(8)} is unknown: ${advice}`);
}

function bitsOf(flags: unknown): number {
  if (typeof flags !== "string" || !FLAG_NAME.test(flags)) {
    throw wrongValue("flags", `is invalid. Received ${JSON.stringify(String(flags))}`);
  }
  const access = flags.includes("+") ? O_RDWR : flags.includes("r") ? O_RDONLY : O_WRONLY;
  const sync = flags.includes("s") ? O_SYNC : 0;
  if (flags.includes("r")) return access | sync;
  const exclusive = flags.includes("x") ? O_EXCL : 0;
  return access | sync | O_CREAT | exclusive | (flags.includes("a") ? O_APPEND : O_TRUNC);
}
