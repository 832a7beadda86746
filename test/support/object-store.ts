import { createHash } from "node:crypto";
import { concatBytes } from "../../protocol/model/bytes.ts";
import { compareKeys } from "../../protocol/model/path.ts";

export interface Stored {
  key: string;
  bytes: Uint8Array;
  size: number;
  etag: string;
  uploaded: Date;
  /** As the interface that stored it has it: S3's headers, or the options of an R2 put. */
  metadata: object;
  isTheirs: boolean;
  /** Whether durafs has asked about it. No condition guards one that came after the last look. */
  wasSeen: boolean;
}

export const md5 = (bytes: Uint8Array) => createHash("md5").update(bytes).digest();

/** What somebody's bucket holds, whichever interface serves it. They use it too. */
export class ObjectStore {
  readonly objects = new Map<string, Stored>();
  /** The parts of each open upload. */
  readonly uploads = new Map<string, Uint8Array[]>();
  /** Every version that it has held. */
  readonly history: Stored[] = [];
  isDown = false;
  /** Told before durafs replaces or deletes a version. */
  beforeLoss = (_: Stored, _isConditional: boolean) => {};
  readonly #now: () => number;
  /** Of each upload that was ever begun, by its id. */
  readonly #uploadMetadata: object[] = [];

  constructor(now = Date.now) {
    this.#now = now;
  }

  /** At once, as its owner does it. */
  store(key: string, bytes: Uint8Array, isTheirs = true, suffix = "", metadata = {}): Stored {
    const etag = md5(bytes).toString("hex") + suffix;
    const version = { size: bytes.length, etag, uploaded: new Date(this.#now()) };
    const stored = { key, bytes, ...version, metadata, isTheirs, wasSeen: false };
    this.objects.set(key, stored);
    this.history.push(stored);
    return stored;
  }

  protected look(key: string): Stored | undefined {
    const stored = this.objects.get(key);
    return stored && Object.assign(stored, { wasSeen: true });
  }

  protected lose(key: string, isConditional: boolean): void {
    if (this.objects.has(key)) this.beforeLoss(this.objects.get(key), isConditional);
    this.objects.delete(key);
  }

  protected begin(metadata: object): string {
    const id = String(this.#uploadMetadata.push(metadata) - 1);
    this.uploads.set(id, []);
    return id;
  }

  protected complete(key: string, id: string, isConditional: boolean): Stored {
    const parts = this.uploads.get(id);
    this.uploads.delete(id);
    this.lose(key, isConditional);
    return this.store(key, concatBytes(parts), false, `-${parts.length}`, this.#uploadMetadata[id]);
  }

  protected page(prefix: string, delimiter: string | undefined, cursor: string, length: number) {
    const endOf = (key: string) => (delimiter && key.indexOf("/", prefix.length) + 1) || undefined;
    const below = [...this.objects.keys()].filter((key) => key.startsWith(prefix));
    const names = [...new Set(below.map((key) => key.slice(0, endOf(key))))];
    const after = cursor.slice(1);
    const rest = names.filter((name) => compareKeys(name, after) > 0).sort(compareKeys);
    const page = rest.slice(0, length);
    return {
      objects: page.filter((key) => !endOf(key)).map((key) => this.objects.get(key)),
      delimitedPrefixes: page.filter(endOf),
      truncated: page.length < rest.length,
      cursor: `>${page.at(-1) ?? after}`,
    };
  }
}
