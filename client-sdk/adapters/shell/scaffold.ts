import { InMemoryFs } from "just-bash";
import { MiB } from "../../../protocol/model/limits.ts";
import { contains, resolve } from "../../node-api/lexical-paths.ts";
import type { Entry } from "./layer.ts";
import { finds } from "./refusals.ts";

export const NULL_DEVICE = "/dev/null";
const TEMPORARY = "/tmp";
/** What just-bash's constructor writes: its commands, its devices, and a home. */
const LAID_OUT = /^\/(?:(?:usr\/)?bin(?:\/.+)?|(?:dev|proc)(?:\/.+)?|tmp|home\/user)$/;
const MAX_BYTES = 32 * MiB;

/** What a shell expects to find and a volume does not have. It is kept in memory. */
export class Scaffold {
  readonly files = new InMemoryFs({}, { maxTotalBytes: MAX_BYTES });
  /** A volume that is mounted in another filesystem is not the shell's root, and gets no layout. */
  #isLaidOut = false;
  #wasAskedForTemporary = false;
  readonly #isListed: boolean;

  constructor(isListed: boolean) {
    this.#isListed = isListed;
    this.files.writeFileSync(NULL_DEVICE, "", undefined, { mode: 0o666 });
  }

  /** Gives the files to write `path` to. Any other path is refused, since it would not last. */
  layOut(path: string): InMemoryFs {
    // just-bash knows this refusal by the start of its message.
    if (!LAID_OUT.test(path)) {
      const message = `ENOSYS: a volume cannot be written synchronously, '${path}'`;
      throw Object.assign(new Error(message), { code: "ENOSYS" });
    }
    if (!this.#isLaidOut) this.files.mkdirSync(TEMPORARY);
    this.#isLaidOut = true;
    this.#wasAskedForTemporary ||= path === TEMPORARY;
    return this.files;
  }

  async has(path: string): Promise<boolean> {
    if (!this.#isLaidOut || path === "/") return path === NULL_DEVICE;
    return finds(this.files.lstat(path));
  }

  /**
   * What a directory of the volume lists beside its own entries. By default that is only temporary
   * files, so that `cp -r`, `tar` and `*` do not take up the scaffold.
   */
  async addedTo(directory: string): Promise<Entry[]> {
    if (!this.#isLaidOut || !(this.#isListed || this.isTemporary(directory))) return [];
    const listing = this.files.readdirWithFileTypes(directory);
    if (!(await finds(listing))) return [];
    const isUnasked = (name: string) =>
      resolve(directory, name) === TEMPORARY && !this.#wasAskedForTemporary;
    return (await listing).filter(({ name }) => !isUnasked(name));
  }

  /** Whether the path is one that the scaffold takes over where the volume refuses it. */
  isTemporary(path: string): boolean {
    return this.#isLaidOut && contains(TEMPORARY, path);
  }
}
