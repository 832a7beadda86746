import { OTHER_SECRET_HEADER } from "../../durable-objects/rpc/frame-object.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { type Endpoint, endpointPath } from "../../protocol/wire/endpoints.ts";

/**
 * A request keeps the secret that it began with, and one that follows a file has no end. It learns
 * of a new secret when an object that used to share its own no longer does.
 */
export class SecretRotationDetector {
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
