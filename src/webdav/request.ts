import type { Router } from "../../client-sdk/routing/router.ts";
import type { Session } from "../../client-sdk/session/session.ts";
import type { Observation } from "../files/conditions.ts";
import type { PathHistory } from "../files/path-history.ts";
import type { IfList } from "./if-header.ts";
import type { VolumeUrls } from "./volume-urls.ts";

/** One request, as the handler of its method sees it. Its If header has been found true. */
export interface DavRequest {
  readonly request: Request;
  readonly urls: VolumeUrls;
  /** The path in the volume, with no final slash. */
  readonly path: string;
  /** Its calls carry the lock tokens of the If header. */
  readonly session: Session;
  readonly router: Router;
  readonly history: PathHistory;
  readonly ifLists: readonly IfList[];
  /** Set if the If header tested this path's ETag, so that a change can be pinned to it. */
  readonly seen?: Observation | undefined;
}

export type Method = (dav: DavRequest) => Promise<Response>;
