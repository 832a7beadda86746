import { FsError } from "../../protocol/model/errors.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { VOLUME_NAME, VOLUME_NAME_RULE } from "../../protocol/wire/endpoints.ts";
import type { MountAction } from "../../protocol/wire/mounts.ts";
import { type PathLike, toPath, toSwitch, wrongType } from "../node-api/arguments.ts";
import { checkOptions, toVolumeName, type VolumeName } from "../session/options.ts";
import * as replies from "./replies.ts";
import type { Requests } from "./requests.ts";
import type {
  FsckOptions,
  Identity,
  Link,
  LinkOptions,
  MountSettings,
  MountStatus,
  NewToken,
  Token,
  TokenOptions,
  VolumeSettings,
  VolumeStatus,
} from "./types.ts";

const FSCK_TIMEOUT_MS = 5 * MINUTE;

/**
 * Manages volumes, and the tokens, links and mounts of one of them. It holds no connection, so there
 * is nothing to close. A token may call only `whoami` and `createLink`.
 */
export class Admin {
  readonly #requests: Requests;
  readonly #volume: string;

  /** `volume` is as it stands in a URL. */
  constructor(requests: Requests, volume: string) {
    this.#requests = requests;
    this.#volume = `volumes/${volume}`;
  }

  /** A client with the same rights, for another volume. It makes no call. */
  forVolume(volume: VolumeName): Admin {
    return new Admin(this.#requests, nameOf(volume));
  }

  /** What the credential reaches. */
  whoami(): Promise<Identity> {
    return this.#requests.ask(replies.identity, { method: "GET", path: "whoami" });
  }

  /** The names of all volumes, in order. */
  async listVolumes(): Promise<string[]> {
    const names: string[] = [];
    for (let path = "volumes"; ; ) {
      const { volumes, cursor } = await this.#requests.ask(replies.volumes, {
        method: "GET",
        path,
      });
      names.push(...volumes.map(({ name }) => name));
      if (!cursor) return names;
      path = `volumes?cursor=${encodeURIComponent(cursor)}`;
    }
  }

  /** Makes a volume, unless it exists. It fails with EEXIST if that has other settings. */
  async createVolume(volume: VolumeName, settings: VolumeSettings = {}): Promise<VolumeStatus> {
    const path = `volumes/${nameOf(volume)}`;
    const body = toObject(settings, "settings");
    return this.#requests.ask(replies.volume, { method: "PUT", path, body });
  }

  /** Deletes a volume with all its files, for good. So the volume always has to be named. */
  async deleteVolume(volume: VolumeName): Promise<void> {
    await this.#requests.send({ method: "DELETE", path: `volumes/${nameOf(volume)}` });
  }

  /** The volume's settings, usage and shards. */
  status(): Promise<VolumeStatus> {
    return this.#requests.ask(replies.volume, { method: "GET", path: this.#volume });
  }

  /** Sets the most that the volume's files may hold. `null` and `Infinity` lift the quota. */
  async setQuota(bytes: number | null): Promise<VolumeStatus> {
    if (bytes === undefined) throw wrongType("bytes", "a number or null", bytes);
    const body = { quotaBytes: bytes === Infinity ? null : bytes };
    return this.#requests.ask(replies.volume, { method: "PATCH", path: this.#volume, body });
  }

  /** Checks the whole volume, and changes nothing. A sound one has no `problems`. */
  async fsck(options: FsckOptions = {}): Promise<{ problems: string[] }> {
    const { deep, onProblem } = toObject(options, "options");
    checkOptions("fsck", options, ["deep", "onProblem"]);
    if (onProblem !== undefined && typeof onProblem !== "function") {
      throw wrongType("options.onProblem", "a function", onProblem);
    }
    const request = {
      method: "POST",
      path: `${this.#volume}/fsck`,
      timeoutMs: FSCK_TIMEOUT_MS,
    } as const;
    const problems: string[] = [];
    for (let body: object = { deep: toSwitch(deep, "deep") }; ; ) {
      const page = await this.#requests.ask(replies.fsck, { ...request, body });
      for (const problem of page.problems) {
        problems.push(problem);
        await onProblem?.(problem);
      }
      if (!page.cursor) return { problems };
      body = { cursor: page.cursor };
    }
  }

  /** A URL that downloads or uploads one file, with no other credential. */
  async createLink(file: PathLike, options: LinkOptions = {}): Promise<Link> {
    const body = { ...toObject(options, "options"), path: toPath(file) };
    return this.#requests.ask(replies.link, {
      method: "POST",
      path: `${this.#volume}/links`,
      body,
    });
  }

  /** A token for one folder of the volume. */
  async createToken(options: TokenOptions = {}): Promise<NewToken> {
    const path = `${this.#volume}/tokens`;
    const body = toObject(options, "options");
    return this.#requests.ask(replies.newToken, { method: "POST", path, body });
  }

  /** The tokens that have not expired. */
  async listTokens(): Promise<Token[]> {
    const path = `${this.#volume}/tokens`;
    return (await this.#requests.ask(replies.tokens, { method: "GET", path })).tokens;
  }

  /** Ends a token, and the links that were made with it. */
  async revokeToken(id: string): Promise<void> {
    if (typeof id !== "string") throw wrongType("id", "a string", id);
    // An id of `..` would delete the volume, and a token passed by mistake would end up in a URL.
    if (!/^[0-9a-f]+$/.test(id)) throw new FsError("EINVAL", "a token's id is hexadecimal");
    await this.#requests.send({ method: "DELETE", path: `${this.#volume}/tokens/${id}` });
  }

  /** Shows buckets at a directory, or replaces all the settings of the mount that is there. */
  async mount(at: PathLike, settings: MountSettings): Promise<MountStatus> {
    const body = toObject(settings, "settings");
    return this.#requests.ask(replies.mount, { method: "PUT", path: this.#mountPath(at), body });
  }

  /** Writes the mount's changes back, and removes it. With `force`, those changes are lost. */
  async unmount(at: PathLike, options: { force?: boolean | undefined } = {}): Promise<void> {
    const force = toSwitch(toObject(options, "options").force, "force");
    checkOptions("unmount", options, ["force"]);
    const path = `${this.#mountPath(at)}?force=${force}`;
    await this.#requests.send({ method: "DELETE", path, untilDone: true });
  }

  async listMounts(): Promise<MountStatus[]> {
    const path = `${this.#volume}/mounts`;
    return (await this.#requests.ask(replies.mounts, { method: "GET", path })).mounts;
  }

  async mountStatus(at: PathLike): Promise<MountStatus> {
    return this.#requests.ask(replies.mount, { method: "GET", path: this.#mountPath(at) });
  }

  /** Resolves once the mount's changes have been written back. */
  syncMount(at: PathLike): Promise<MountStatus> {
    return this.#act(at, { action: "sync" });
  }

  /** Makes the mount forget what its sources have listed. */
  refreshMount(at: PathLike): Promise<MountStatus> {
    return this.#act(at, { action: "refresh" });
  }

  /** Starts to move all files out of a source. `mountStatus` shows how that goes. */
  drainSource(at: PathLike, source: string): Promise<MountStatus> {
    return this.#act(at, { action: "drain", source });
  }

  /** Resolves once a file, named by its path in the volume, has moved to that source. */
  async migrateFile(at: PathLike, file: PathLike, source: string): Promise<MountStatus> {
    return this.#act(at, { action: "migrate", path: toPath(file, "file"), source });
  }

  async #act(at: PathLike, body: MountAction): Promise<MountStatus> {
    const path = this.#mountPath(at);
    const untilDone = body.action !== "drain";
    return this.#requests.ask(replies.mount, { method: "POST", path, body, untilDone });
  }

  #mountPath(at: PathLike): string {
    const { names } = parsePath(toPath(at));
    // A URL resolves `..`, so an unmount could become the volume's deletion.
    if (names.length === 0 || names.includes("..")) {
      throw new FsError("EINVAL", "a mount's path is below the root, and has no '..'");
    }
    return `${this.#volume}/mounts/${names.map(encodeURIComponent).join("/")}`;
  }
}

/** A string that is no name gets the refusal that the server would give it. */
function nameOf(volume: VolumeName): string {
  if (typeof volume !== "string" || VOLUME_NAME.test(volume)) return toVolumeName(volume);
  throw new FsError("EINVAL", VOLUME_NAME_RULE);
}

function toObject<Fields extends object>(value: Fields, name: string): Fields {
  if (typeof value === "object" && value && !Array.isArray(value)) return value;
  throw wrongType(name, "an object", value);
}
