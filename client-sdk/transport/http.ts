/**
 * The transport over `fetch`, with one request for each frame or chunk. It keeps no state, and
 * never retries.
 */
import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import { type Bytes, fromUtf8, sha256, toHex } from "../../protocol/model/bytes.ts";
import { FsError, isErrorCode } from "../../protocol/model/errors.ts";
import {
  CHUNK_DIGEST_HEADER,
  type Endpoint,
  endpointPath,
  FRAME_CONTENT_TYPE,
} from "../../protocol/wire/endpoints.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { type FileSearch, type FoundInFile, foundInFile } from "../../protocol/wire/grep.ts";
import { type ChunkLocations, chunkLocations } from "../../protocol/wire/results.ts";
import { reviveSignal } from "../../protocol/wire/signals.ts";
import { type Batch, settleWith, type Transport } from "./transport.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface HttpSetup {
  /** `https://host/v1/volumes/<volume>` */
  volumeUrl: string;
  token: string;
  fetch: Fetch;
}

export class HttpTransport implements Transport {
  readonly #setup: HttpSetup;

  constructor(setup: HttpSetup) {
    this.#setup = setup;
  }

  send(endpoint: Endpoint, batch: Batch): () => void {
    const controller = new AbortController();
    settleWith(batch, this.exchange(endpoint, batch.frame, controller.signal));
    return () => controller.abort();
  }

  exchange(endpoint: Endpoint, body: Bytes, signal: AbortSignal): Promise<Bytes> {
    const headers = { "Content-Type": FRAME_CONTENT_TYPE };
    return this.#request(endpointPath(endpoint), { method: "POST", body, signal }, headers);
  }

  getChunk({ blob, index, pass }: ChunkId, { offset, length }: ByteRange, signal: AbortSignal) {
    const query = `offset=${offset}&length=${length}${pass ? `&pass=${pass}` : ""}`;
    return this.#request(`chunks/${blob}/${index}?${query}`, { signal });
  }

  async putChunk({ blob, index }: ChunkId, slot: number, body: Bytes, signal: AbortSignal) {
    const headers = { [CHUNK_DIGEST_HEADER]: toHex(await sha256(body)) };
    const path = `chunks/${blob}/${index}?slot=${slot}`;
    await this.#request(path, { method: "PUT", body, signal }, headers);
  }

  async whereabouts(chunks: readonly ChunkId[], signal: AbortSignal): Promise<ChunkLocations> {
    const body = JSON.stringify({ chunks: chunks.map(({ blob, index }) => ({ blob, index })) });
    const headers = { "Content-Type": "application/json" };
    const reply = await this.#request("chunks", { method: "POST", body, signal }, headers);
    return validate(chunkLocations, parseObject(fromUtf8(reply)), "EPROTO");
  }

  async search(search: FileSearch, signal: AbortSignal): Promise<FoundInFile> {
    const init = { method: "POST", body: JSON.stringify(search), signal };
    const reply = await this.#request("grep", init, { "Content-Type": "application/json" });
    return validate(foundInFile, parseObject(fromUtf8(reply)), "EPROTO");
  }

  close(): void {}

  async #request(path: string, init: RequestInit, headers = {}): Promise<Bytes> {
    const { volumeUrl, token, fetch } = this.#setup;
    const response = await fetch(`${volumeUrl}/${path}`, {
      ...init,
      headers: { ...headers, Authorization: `Bearer ${token}` },
    });
    const isPage = response.headers.get("Content-Type")?.startsWith("text/");
    if (!response.ok || isPage) throw failureOf(response.status, await response.text());
    return new Uint8Array(await response.arrayBuffer());
  }
}

/**
 * Decodes a failed response. It gives an `FsError` for a refusal, and a plain `Error` if a retry
 * may help.
 */
export function failureOf(status: number, body: string): Error {
  const { code, detail, message } = parseObject(body);
  if (isErrorCode(code)) {
    return reviveSignal(new FsError(code, typeof detail === "string" ? detail : undefined));
  }
  const said = `the server answered ${status}${typeof message === "string" ? `: ${message}` : ""}`;
  const mayPass = status >= 500 || status === 408 || status === 429;
  return mayPass ? new Error(said) : new FsError("EPROTO", `${said}; is this a durafs URL?`);
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}
