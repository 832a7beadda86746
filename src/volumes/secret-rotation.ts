/**
 * Detects that the root secret has changed during a long request, which keeps the secret that it
 * began with. The sign is that an object which had the same secret now has another. From then on,
 * the request's calls on objects fail with EACCES.
 */
import { OTHER_SECRET_HEADER } from "../../durable-objects/rpc/frame-object.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { type Endpoint, endpointPath } from "../../protocol/wire/endpoints.ts";

export class SecretRotationDetector {
  /** The objects that have had the same secret as this request. */
  readonly #agreed = new Set<string>();
  #isOutdated = false;

  /** Takes in an object's answer to an upgrade. */
  note(endpoint: Endpoint, { headers, webSocket }: Response): void {
    const object = endpointPath(endpoint);
    if (webSocket && !headers.has(OTHER_SECRET_HEADER)) this.#agreed.add(object);
    if (!headers.has(OTHER_SECRET_HEADER) || !this.#agreed.has(object)) return;
    this.#isOutdated = true;
    webSocket?.accept();
    webSocket?.close(1000);
    this.requireCurrent();
  }

  requireCurrent(): void {
    if (this.#isOutdated) throw new FsError("EACCES", "the secret has changed");
  }
}
