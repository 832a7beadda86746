import type * as v from "valibot";
import { VOLUME_NAME, VOLUME_NAME_RULE } from "../../protocol/endpoints.ts";
import { FsError } from "../../protocol/errors.ts";
import { validate } from "../../protocol/fields.ts";
import { MINUTE, SECOND } from "../../protocol/limits.ts";
import type { Access } from "../../protocol/scope.ts";
import { apiUrlOf, tokenOf } from "../connect.ts";
import { failureOf } from "../transport/http.ts";
import * as replies from "./replies.ts";

export interface TokenTerms {
  prefix: string;
  access: Access;
  /** Seconds. */
  expiresIn?: number | undefined;
  label?: string | undefined;
}

export interface LinkTerms {
  path: string;
  access: Access;
  /** Seconds. */
  expiresIn?: number | undefined;
}

const TIMEOUT_MS = 30 * SECOND;
const FSCK_TIMEOUT_MS = 5 * MINUTE;

/** The routes that manage volumes, tokens and links, for the command and the console. */
export class Api {
  readonly #url: string;
  readonly #token: string;

  constructor(server: { url: string; token: string }) {
    this.#url = apiUrlOf(server.url);
    this.#token = tokenOf(server);
  }

  whoAmI() {
    return this.#ask(replies.identity, "GET", "whoami");
  }

  async listVolumes(): Promise<string[]> {
    const names: string[] = [];
    for (let query = ""; ; ) {
      const { volumes, cursor } = await this.#ask(replies.volumes, "GET", `volumes${query}`);
      names.push(...volumes.map(({ name }) => name));
      if (!cursor) return names;
      query = `?cursor=${encodeURIComponent(cursor)}`;
    }
  }

  createVolume(volume: string, settings: object = {}) {
    return this.#ask(replies.volume, "PUT", pathOf(volume), settings);
  }

  status(volume: string) {
    return this.#ask(replies.volume, "GET", pathOf(volume));
  }

  setQuota(volume: string, quotaBytes: number | null) {
    return this.#ask(replies.volume, "PATCH", pathOf(volume), { quotaBytes });
  }

  async deleteVolume(volume: string): Promise<void> {
    await this.#send("DELETE", pathOf(volume));
  }

  async *fsck(volume: string, deep: boolean): AsyncGenerator<string> {
    for (let body: object = { deep }; ; ) {
      const path = `${pathOf(volume)}/fsck`;
      const { problems, cursor } = await this.#ask(
        replies.fsck,
        "POST",
        path,
        body,
        FSCK_TIMEOUT_MS,
      );
      yield* problems;
      if (!cursor) return;
      body = { cursor };
    }
  }

  createLink(volume: string, terms: LinkTerms) {
    return this.#ask(replies.link, "POST", `${pathOf(volume)}/links`, terms);
  }

  async listTokens(volume: string) {
    return (await this.#ask(replies.tokens, "GET", `${pathOf(volume)}/tokens`)).tokens;
  }

  createToken(volume: string, terms: TokenTerms) {
    return this.#ask(replies.newToken, "POST", `${pathOf(volume)}/tokens`, terms);
  }

  async revokeToken(volume: string, id: string): Promise<void> {
    // As `..` it would delete the volume, and a token in its place would end up in a URL.
    if (!/^[0-9a-f]+$/.test(id)) throw new FsError("EINVAL", "a token's id is hexadecimal");
    await this.#send("DELETE", `${pathOf(volume)}/tokens/${id}`);
  }

  async #ask<T>(
    reply: v.GenericSchema<unknown, T>,
    method: string,
    path: string,
    body?: object,
    timeoutMs?: number,
  ) {
    const response = await this.#send(method, path, body, timeoutMs);
    const json: unknown = await response.json().catch(() => {
      throw new FsError("EPROTO", "the answer is not JSON; is this a durafs URL?");
    });
    return validate(reply, json, "EPROTO");
  }

  async #send(
    method: string,
    path: string,
    body?: object,
    timeoutMs = TIMEOUT_MS,
  ): Promise<Response> {
    const response = await fetch(`${this.#url}/${path}`, {
      method,
      headers: { Authorization: `Bearer ${this.#token}`, "Content-Type": "application/json" },
      body: body ? JSON.stringify(body) : null,
      signal: AbortSignal.timeout(timeoutMs),
    }).catch((error: unknown) => {
      const cause = Object(error).cause ?? error;
      throw new Error(`no answer from ${new URL(this.#url).origin}`, { cause });
    });
    if (!response.ok) throw failureOf(response.status, await response.text());
    return response;
  }
}

function pathOf(volume: string): string {
  if (!VOLUME_NAME.test(volume)) throw new FsError("EINVAL", VOLUME_NAME_RULE);
  return `volumes/${volume}`;
}
