/** Access tokens. One is `dfs_`, then 8 hex digits that lead to its volume, then 32 random ones. */

import type { Env } from "../../durable-objects/bindings.ts";
import { catalogStub, volumeStub } from "../../durable-objects/platform/stubs.ts";
import { isSameSecret } from "../../durable-objects/rpc/signing.ts";
import type { TokenRecord } from "../../durable-objects/volume/tokens.ts";
import { sha256, toHex, toUtf8 } from "../../protocol/model/bytes.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import { ACCESS_TOKEN, VOLUME_NAME, volumeTag } from "../../protocol/wire/endpoints.ts";

const ID_DIGITS = 16;
const MAX_CACHED = 10_000;

/** What a volume says of itself and of one token, for checking credentials. */
export interface Authority {
  volumeId: string;
  key: string;
  token: TokenRecord | undefined;
}

const cached = new Map<string, { authority: Authority; askedAt: number }>();
/** The volume of each token that has been found, by its hash. A token never changes its volume. */
const volumesOfTokens = new Map<string, string>();

export async function newToken(volume: string) {
  const token = `dfs_${volumeTag(volume)}${toHex(crypto.getRandomValues(new Uint8Array(16)))}`;
  return { token, ...(await digestOf(token)) };
}

/** The token's record, expired or not. The volume in the URL saves asking which one it is of. */
export async function findToken(env: Env, token: string, likelyVolume = "") {
  const tag = ACCESS_TOKEN.exec(token)?.[1];
  if (!tag) return undefined;
  const { id, hash } = await digestOf(token);
  const isLikely = VOLUME_NAME.test(likelyVolume) && volumeTag(likelyVolume) === tag;
  // All volumes share one catalog, so it is asked only once for a token.
  const known = isLikely ? likelyVolume : volumesOfTokens.get(hash);
  for (const volume of known ? [known] : await catalogStub(env).namesTagged(tag)) {
    const authority = await authorityOf(env, volume, id);
    if (!authority?.token || !isSameSecret(hash, authority.token.hash)) continue;
    if (volumesOfTokens.size >= MAX_CACHED) volumesOfTokens.clear();
    if (!known) volumesOfTokens.set(hash, volume);
    return { volume, record: authority.token, scope: scopeOf(authority.token, authority.volumeId) };
  }
  return undefined;
}

/** The answer is cached for at most `tokenCacheMs`, so a revocation takes hold within that time. */
export async function authorityOf(env: Env, volume: string, tokenId: string) {
  const key = `${volume}/${tokenId}`;
  const askedAt = systemRuntime.now();
  const known = cached.get(key);
  if (known && Math.abs(askedAt - known.askedAt) < LIMITS.tokenCacheMs) return known.authority;
  const authority: Authority | null = await volumeStub(env, volume).authority(tokenId);
  if (cached.size >= MAX_CACHED) cached.clear();
  if (authority) cached.set(key, { authority, askedAt });
  return authority ?? undefined;
}

function scopeOf({ id, prefix, access, expiresAt }: TokenRecord, volumeId: string): Scope {
  return { prefix: parsePath(prefix).keys, access, volumeId, token: { id, expiresAt } };
}

async function digestOf(token: string) {
  const hash = toHex(await sha256(toUtf8(token)));
  return { hash, id: hash.slice(0, ID_DIGITS) };
}
