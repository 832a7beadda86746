import { pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { parsePath } from "../../protocol/model/path.ts";
import type { BasePath } from "../http/base-path.ts";
import { decodePath, encodeName } from "../http/url-paths.ts";

export const DAV_ROOT = "/dav";

/** The URLs under which WebDAV shows one volume. It turns them into paths, and back. */
export class VolumeUrls {
  readonly volume: string;
  readonly #url: URL;
  readonly #base: BasePath;

  constructor(requestUrl: string, base: BasePath, volume: string) {
    this.#url = new URL(requestUrl);
    this.#base = base;
    this.volume = volume;
  }

  hrefOf(path: string, isFolder: boolean): string {
    const names = path.split("/").filter((name) => name !== "");
    const href = [this.#base.href + DAV_ROOT, this.volume, ...names.map(encodeName)].join("/");
    return isFolder ? `${href}/` : href;
  }

  /** Whether the request's URL is written as a folder's. */
  get endsInSlash(): boolean {
    return this.#url.pathname.endsWith("/");
  }

  requestPath(): string {
    // A fragment is refused, since dropping it would make a DELETE of `a/#b` remove all of `a`. One
    // can come over a service binding. From a socket, workerd has dropped it before the Worker
    // runs.
    if (this.#url.href.includes("#")) throw new FsError("EINVAL", "write a # in a URL as %23");
    return this.#pathIn(this.#url);
  }

  /** The path that a URL in a header names, or nothing if that is outside the volume. */
  pathAt(reference: string, header: string): string | undefined {
    const isAbsolute = /^(\/|[a-z][a-z\d+.-]*:\/\/)/i.test(reference);
    const url = isAbsolute ? URL.parse(reference, this.#url.href) : null;
    if (!url) throw new FsError("EINVAL", `${header}: expected a URL, or a path from the root`);
    // A URL parser would cut the name short at these, or split it, and so name another file.
    if (/[#?\\]/.test(reference)) {
      throw new FsError("EINVAL", `${header}: write #, ? and \\ as %23, %3F and %5C`);
    }
    const isInside =
      hostOf(url) === hostOf(this.#url) &&
      this.#base.contains(url.pathname) &&
      `${decodePath(this.#base.strip(url.pathname), 0)}/`.startsWith(`${DAV_ROOT}/${this.volume}/`);
    return isInside ? this.#pathIn(url) : undefined;
  }

  #pathIn({ pathname }: URL): string {
    return pathOf(parsePath(decodePath(this.#base.strip(pathname), 2)).names);
  }
}

/** Clients write their own schemes and the user's name here, and a proxy may have ended TLS. */
function hostOf({ host }: URL): string {
  return host.toLowerCase().replace(/:(80|443)$/, "");
}
