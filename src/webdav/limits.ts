import { HOUR, KiB, LIMITS, MiB, SECOND } from "../../protocol/model/limits.ts";

/** The bounds that WebDAV adds to those of the filesystem. `docs/webdav.md` lists them. */
export const DAV_LIMITS = {
  /** Room for all the properties that a file can hold, in UTF-16. */
  xmlBytes: MiB,
  /** The number of tags and attributes together, which decides how long parsing takes. */
  xmlMarks: 20_000,
  xmlDepth: 64,
  /** The length of a namespace or a language. Storing a value can repeat it on every element. */
  xmlInheritedLength: 512,

  /** Enough to remove every property of a file, and to set as many. */
  propertiesPerRequest: 2 * LIMITS.xattrsPerFile,
  /** The length of a name with its namespace. A listing repeats it for every entry. */
  propertyNameLength: KiB,

  ifConditions: LIMITS.tokensPerCall,

  usualLockSeconds: HOUR / SECOND,
  /** A client that crashes keeps others out for this long. */
  lockSeconds: (24 * HOUR) / SECOND,

  /**
   * A COPY's or MOVE's share of a request's 10,000 subrequests. The rest is for redirects and
   * retries.
   */
  copyCalls: 9000,
  /** Every byte is hashed three times, and a request has 30 s of CPU. */
  copyBytes: 4096 * MiB,
} as const;
