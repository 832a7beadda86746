import { Semaphore } from "../../../client-sdk/concurrency/semaphore.ts";
import { TaskGroup } from "../../../client-sdk/concurrency/task-group.ts";
import { Download, type VolumeIo } from "../../../client-sdk/data/download.ts";
import { fetchLayout } from "../../../client-sdk/data/layout.ts";
import { metadataOf } from "../../../client-sdk/data/metadata.ts";
import { upload } from "../../../client-sdk/data/upload.ts";
import { copyOwner } from "../../../client-sdk/fs/move/owner.ts";
import { childOf } from "../../../protocol/model/absolute-paths.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { MiB } from "../../../protocol/model/limits.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { CHECKSUMS_XATTR, checksumsOf, checksumsXattr } from "../properties/checksums.ts";
import { inspect, type Resource } from "../resources.ts";
import { MOVE_XATTR } from "./move-marker.ts";
import type { Planned } from "./plan.ts";
import type { Version } from "./removal.ts";

const PARALLEL_ENTRIES = 16;
/** Files past this size go one at a time, since each holds several chunks in memory. */
const LARGE_BYTES = MiB;

export interface TopOptions {
  /** The version that a file has to be, and the time that its copy gets. */
  ifMatch: string | undefined;
  mtime: number | undefined;
  /** The originals are to be removed, which would cut a live writer off. */
  isMove?: boolean;
  /** Both ends are in mounts, and the objects' metadata goes along. */
  keepsMetadata?: boolean;
}

/** Makes what was planned, under a name that is free. Files keep their modes and times. */
export class Copier {
  /** The versions that it has read, and what it has made of them so far. */
  readonly originals: Version[] = [];
  readonly made: Version[] = [];
  readonly #volume: VolumeIo;
  readonly #tasks = new TaskGroup(PARALLEL_ENTRIES, undefined);
  readonly #largeFiles = new Semaphore(1);
  #isMove = false;
  #keepsMetadata = false;

  constructor(volume: VolumeIo) {
    this.#volume = volume;
  }

  run(plan: Planned, from: string, to: string, options: TopOptions): Promise<void> {
    this.#isMove = options.isMove ?? false;
    this.#keepsMetadata = options.keepsMetadata ?? false;
    return this.#tasks.finish(() => this.#copy(plan, from, to, options));
  }

  async #copy(plan: Planned, from: string, to: string, options?: TopOptions): Promise<void> {
    const { router } = this.#volume;
    if (plan.kind === "directory") return this.#copyFolder(plan, from, to);
    if (plan.kind === "symlink") {
      const { value: target } = await router.call("readlink", from, {});
      await router.call("symlink", to, { target });
      return;
    }
    const copyFile = () => this.#copyFile(plan, from, to, options);
    return plan.size > LARGE_BYTES ? this.#largeFiles.run(copyFile) : copyFile();
  }

  async #copyFolder(plan: Planned, from: string, to: string) {
    const { router } = this.#volume;
    const source = await inspect(router, from);
    await router.call("mkdir", to, { mode: source.stat.mode });
    this.originals.push({ path: from, etag: undefined });
    this.made.push({ path: to, etag: undefined });
    if (this.#isMove) await copyOwner(router, source.stat, to);
    await this.#annotate(to, storedProperties(source));
    for (const member of plan.members) {
      const { name } = member;
      await this.#tasks.share(() => this.#copy(member, childOf(from, name), childOf(to, name)));
    }
  }

  async #copyFile(plan: Planned, from: string, to: string, options: TopOptions | undefined) {
    const { signal } = this.#tasks;
    const layout = await fetchLayout(this.#volume.router, from, 0, undefined, signal);
    if (layout.live && this.#isMove) {
      throw new FsError("EBUSY", `${JSON.stringify(from)} is being written live`);
    }
    const download = new Download(this.#volume, layout, { signal });
    const { etag, mode, mtime } = download.stat;
    if ((options?.ifMatch ?? etag) !== etag) {
      throw new FsError("EPRECONDITION", "the file has changed");
    }
    const { router } = this.#volume;
    const source = plan.hasProperties ? await inspect(router, from) : undefined;
    const metadata = this.#keepsMetadata ? await metadataOf(router, download.stat) : undefined;
    // The upload cannot be aborted, since an aborted write may still land and be missing from
    // `made`.
    const { stat } = await upload(
      this.#volume,
      to,
      { create: "only", position: "replace", mode, mtime: options?.mtime ?? mtime, metadata },
      download.takeInline() ?? download.parts(),
      { total: download.length },
    );
    this.originals.push({ path: from, etag });
    this.made.push({ path: to, etag: stat.etag });
    if (this.#isMove) await copyOwner(router, download.stat, to);
    // A checksum is copied only if it is of the version that was read.
    if (source)
      await this.#annotate(to, storedProperties({ ...source, stat: download.stat }, stat));
  }

  async #annotate(path: string, xattrs: [string, string][]): Promise<void> {
    if (xattrs.length > 0) await this.#volume.router.call("annotate", path, { xattrs });
  }
}

export function storedProperties(source: Resource, copy?: Stat): [string, string][] {
  const dead = source.notes.xattrs.filter(
    ([name]) => ![CHECKSUMS_XATTR, MOVE_XATTR].includes(name),
  );
  const checksums = checksumsOf(source);
  return copy && checksums ? [...dead, checksumsXattr(copy, checksums)] : dead;
}
