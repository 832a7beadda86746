/**
 * How a client reaches an object: URLs, headers and the names of volumes. These strings are on the
 * wire, so they never change.
 */
import { childSlot, ROOT_SLOT } from "../format/slots.ts";
import { LIMITS } from "../model/limits.ts";

/** One of a volume's objects that takes frames. */
export interface Endpoint {
  role: "shard" | "coordinator" | "replica" | "mount";
  index: number;
}

/** An endpoint's path below `/v1/volumes/<volume>/`. It takes a frame by POST, or a WebSocket. */
export function endpointPath({ role, index }: Endpoint): string {
  // The admin API already has `mounts/`, where a mount is named by its path.
  return role === "mount" ? `mounted/${index}` : `${role}s/${index}`;
}

export function maxFrameCalls(role: Endpoint["role"]): number {
  if (role === "mount") return LIMITS.mountFrameCalls;
  return role === "coordinator" ? LIMITS.coordinatorFrameCalls : LIMITS.shardFrameCalls;
}

export function replicaEndpoint(shard: number, number: number): Endpoint {
  return { role: "replica", index: shard * LIMITS.replicasPerShard + number };
}

export const FRAME_CONTENT_TYPE = "application/vnd.durafs.frame";
/** The request header that carries the hexadecimal SHA-256 of a chunk, for R2 to check. */
export const CHUNK_DIGEST_HEADER = "durafs-sha256";

export const SOCKET_PROTOCOL = "durafs";
/**
 * Browsers cannot set headers on a WebSocket, so the access token is offered as a subprotocol: this
 * prefix, and then the token in hexadecimal.
 */
export const SOCKET_TOKEN_PREFIX = "bearer.";

/** An access token or secret has only characters that any client can put in a header. */
export const TOKEN = /^[ -~]+$/;

/** The second form is a Durable Object's id. */
export const VOLUME_NAME = /^(?:[A-Za-z0-9][\w.-]{0,62}|[0-9a-f]{64})$/;
export const VOLUME_NAME_RULE =
  "a volume's name is 1 to 63 letters, digits, '.', '_' or '-', and starts with a letter or digit; or it is a Durable Object's id";
export const DEFAULT_VOLUME = "default";
/** In the place of a name in the SDK's routes, it stands for the volume that the token is for. */
export const OWN_VOLUME = "-";

/** An access token is `dfs_`, its volume's tag, and 32 random digits. */
export const ACCESS_TOKEN = /^dfs_([0-9a-f]{8})[0-9a-f]{32}$/;

/**
 * A short hash of a volume's name. An access token holds it, so that the token alone leads to its
 * volume. It is part of the stored format.
 */
export function volumeTag(name: string): string {
  return childSlot(ROOT_SLOT, name).toString(16).padStart(8, "0");
}

/** Keep-alive messages. The runtime answers `PING` with `PONG`, and does not wake the object. */
export const [PING, PONG] = ["ping", "pong"];
