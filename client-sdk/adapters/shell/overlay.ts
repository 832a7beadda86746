import { FsError } from "../../../protocol/model/errors.ts";
import { isCode } from "../../node-api/error-codes.ts";
import { contains, resolve, split } from "../../node-api/lexical-paths.ts";
import type { Entry, Layer } from "./layer.ts";
import { finds, isAbsent, isOutOfReach, isUnwritable } from "./refusals.ts";
import { NULL_DEVICE, type Scaffold } from "./scaffold.ts";

/** Beside `/dev/null`, the names that scripts write to without meaning a file. */
const DEVICE =
  /^\/(?:dev\/(?:zero|full|u?random|tty|console|std(?:in|out|err))|proc\/self\/fd\/[012])$/;
const DESCRIPTOR = /^\/dev\/fd\/\d+$/;

type Call<T> = (layer: Layer, path: string) => Promise<T>;

/**
 * Decides which layer a path belongs to. What the volume has comes first, and what is new goes to
 * the volume. The scaffold fills in the rest.
 */
export class Overlay {
  readonly #volume: Layer;
  readonly #scaffold: Scaffold;

  constructor(volume: Layer, scaffold: Scaffold) {
    this.#volume = volume;
    this.#scaffold = scaffold;
  }

  async isScaffold(path: string): Promise<boolean> {
    if (path === NULL_DEVICE) return true;
    return (await this.#scaffold.has(path)) && !(await this.#isOnVolume(path));
  }

  async isDevice(path: string): Promise<boolean> {
    if (path === NULL_DEVICE) return true;
    if (!(DEVICE.test(path) && (await this.#scaffold.has("/dev")))) return false;
    return !(await this.#isOnVolume(path));
  }

  /** Makes a call about an entry, in the layer that has it. */
  async at<T>(path: string, call: Call<T>): Promise<T> {
    if (await this.isScaffold(path)) return call(this.#scaffold.files, path);
    try {
      return await call(this.#volume, path);
    } catch (error) {
      if (!(isOutOfReach(error) && this.#scaffold.isTemporary(path))) throw error;
      return call(this.#scaffold.files, path);
    }
  }

  /** As `at`, for a call that follows symlinks. */
  behind<T>(path: string, call: Call<T>): Promise<T> {
    return this.#following(path, (target) => this.at(target, call));
  }

  /** Makes a call that adds an entry. Without `parents`, the directory has to be in one of the layers. */
  async create(path: string, call: Call<void>, { parents = false } = {}): Promise<void> {
    // Refused this, just-bash keeps `<(…)` with the running script, where no other can clash.
    if (DESCRIPTOR.test(path)) {
      throw new FsError("EROFS", "the name is kept for a descriptor", { syscall: "open", path });
    }
    const { parent } = split(path);
    try {
      await call(this.#volume, path).catch(async (error: unknown) => {
        // A device that is not known here is refused, and not turned into a file.
        if (!isCode(error, "ENOENT") || contains("/dev", parent)) throw error;
        if (!(parents || (await this.#scaffold.has(parent)))) throw error;
        await this.#volume.mkdir(parent, { recursive: true });
        await call(this.#volume, path);
      });
    } catch (error) {
      if (!(isUnwritable(error) && this.#scaffold.isTemporary(path))) throw error;
      if (await finds(this.#volume.lstat(path))) throw error;
      await call(this.#scaffold.files, path);
    }
  }

  /** Makes missing parents, as just-bash's own filesystems do. A device keeps nothing. */
  write(path: string, call: Call<void>): Promise<void> {
    return this.#following(path, async (target) => {
      if (!(await this.isDevice(target))) await this.create(target, call, { parents: true });
    });
  }

  async list(path: string): Promise<Entry[]> {
    const entries = await this.behind(path, (layer, at) => layer.readdirWithFileTypes(at));
    const extra = await this.#scaffold.addedTo(path);
    if (extra.length === 0) return entries;
    const byName = new Map([...extra, ...entries].map((entry) => [entry.name, entry]));
    return [...byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Few volumes have a `/usr`, so one look at that answers for every command. */
  async #isOnVolume(path: string): Promise<boolean> {
    const top = path.split("/", 2).join("/");
    if (top !== path && !(await finds(this.#volume.lstat(top)))) return false;
    return finds(this.#volume.lstat(path));
  }

  /** Each layer follows its own symlinks. This follows one that leads to the other, such as to `/dev/null`. */
  async #following<T>(path: string, work: (path: string) => Promise<T>): Promise<T> {
    try {
      return await work(path);
    } catch (error) {
      if (!isAbsent(error)) throw error;
      const text = await this.at(path, (layer) => layer.readlink(path)).catch(() => undefined);
      if (text === undefined) throw error;
      const target = resolve(split(path).parent, text);
      const crosses = [path, target].some((end) => this.#scaffold.isTemporary(end));
      if (!(crosses || (await this.#scaffold.has(target)))) throw error;
      return work(target);
    }
  }
}
