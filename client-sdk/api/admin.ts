import type * as v from "valibot";
import { FsError } from "../../protocol/model/errors.ts";
import { MINUTE, SECOND } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { sleep, systemRuntime } from "../../protocol/model/runtime.ts";
import type { Access } from "../../protocol/model/scope.ts";
import { VOLUME_NAME, VOLUME_NAME_RULE } from "../../protocol/wire/endpoints.ts";
import { validate } from "../../protocol/wire/fields.ts";
import type { MountAction, MountSettings } from "../../protocol/wire/mounts.ts";
import { apiUrlOf, tokenOf } from "../session/connect.ts";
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
const STILL_WORKING = 202;
const REPEAT_PAUSE_MS = 100;

/** The routes that manage volumes, tokens, links and mounts, for the command and the console. */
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
    // An id of `..` would delete the volume, and a token passed by mistake would end up in a URL.
    if (!/^[0-9a-f]+$/.test(id)) throw new FsError("EINVAL", "a token's id is hexadecimal");
    await this.#send("DELETE", `${pathOf(volume)}/tokens/${id}`);
  }

  async listMounts(volume: string) {
    return (await this.#ask(replies.mounts, "GET", `${pathOf(volume)}/mounts`)).mounts;
  }

  mountStatus(volume: string, path: string) {
    return this.#ask(replies.mount, "GET", mountPathOf(volume, path));
  }

  mount(volume: string, path: string, settings: MountSettings) {
    return this.#ask(replies.mount, "PUT", mountPathOf(volume, path), settings);
  }

  /** Resolves when the action has finished. For a drain, it resolves once that has begun. */
  async actOnMount(volume: string, path: string, action: MountAction) {
    const route = mountPathOf(volume, path);
    if (action.action === "drain") return this.#ask(replies.mount, "POST", route, action);
    return read(replies.mount, await this.#sendUntilDone("POST", route, action));
  }

  async unmount(volume: string, path: string, force: boolean): Promise<void> {
    await this.#sendUntilDone("DELETE", `${mountPathOf(volume, path)}?force=${force}`);
  }

  async #sendUntilDone(method: string, path: string, body?: object): Promise<Response> {
    for (;;) {
      const response = await this.#send(method, path, body);
      if (response.status !== STILL_WORKING) return response;
      await response.body?.cancel();
      await sleep(systemRuntime, REPEAT_PAUSE_MS);
    }
  }

  async #ask<T>(
    reply: v.GenericSchema<unknown, T>,
    method: string,
    path: string,
    body?: object,
    timeoutMs?: number,
  ) {
    return read(reply, await this.#send(method, path, body, timeoutMs));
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

async function read<T>(reply: v.GenericSchema<unknown, T>, response: Response): Promise<T> {
  const json: unknown = await response.json().catch(() => {
    throw new FsError("EPROTO", "the answer is not JSON; is this a durafs URL?");
  });
  return validate(reply, json, "EPROTO");
}

function mountPathOf(volume: string, path: string): string {
  const { names } = parsePath(path);
  // A URL resolves `..`, so an unmount could become the volume's deletion.
  if (names.length === 0 || names.includes("..")) {
    throw new FsError("EINVAL", "a mount's path is below the root, and has no '..'");
  }
  return `${pathOf(volume)}/mounts/${names.map(encodeURIComponent).join("/")}`;
}

function pathOf(volume: string): string {
  if (!VOLUME_NAME.test(volume)) throw new FsError("EINVAL", VOLUME_NAME_RULE);
  return `volumes/${volume}`;
}
