/** How the admin client's calls travel: JSON to a route below `/v1`, and JSON or an error back. */
import type * as v from "valibot";
import { type ErrorCode, FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { sleep, systemRuntime } from "../../protocol/model/runtime.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { wrongValue } from "../node-api/arguments.ts";
import { type Fetch, failureOf } from "../transport/http.ts";

export interface AdminRequest {
  method: "GET" | "PUT" | "POST" | "PATCH" | "DELETE";
  path: string;
  body?: object;
  timeoutMs?: number;
  /** Repeats the request for as long as the server says that it is still at work. */
  untilDone?: boolean;
}

const TIMEOUT_MS = 30 * SECOND;
const STILL_WORKING = 202;
const REPEAT_PAUSE_MS = 100;

export class Requests {
  readonly #url: string;
  readonly #fetch: Fetch;

  /** `url` ends in `/v1`, and `fetch` adds whatever credentials it takes. */
  constructor(url: string, fetch: Fetch) {
    this.#url = url;
    this.#fetch = fetch;
  }

  async ask<T>(reply: v.GenericSchema<unknown, T>, request: AdminRequest): Promise<T> {
    return validate(reply, parseJson(await this.send(request)), "EPROTO");
  }

  /** Gives the body of the answer. */
  async send(request: AdminRequest): Promise<string> {
    for (;;) {
      const { response, text } = await this.#exchange(request);
      const isPage = response.headers.get("Content-Type")?.startsWith("text/");
      if (!response.ok || isPage) {
        const error = failureOf(response.status, text);
        throw error instanceof FsError ? error : inDoubt("EIO", error.message);
      }
      if (!request.untilDone || response.status !== STILL_WORKING) return text;
      await sleep(systemRuntime, REPEAT_PAUSE_MS);
    }
  }

  async #exchange({ method, path, body, timeoutMs = TIMEOUT_MS }: AdminRequest) {
    const json = body ? JSON.stringify(body, refuseLoss) : null;
    const timeout = new AbortController();
    // The timer of `AbortSignal.timeout` would outlive the call, and keep a Durable Object awake.
    const timer = setTimeout(() => timeout.abort(), timeoutMs);
    try {
      const response = await this.#fetch(`${this.#url}/${path}`, {
        method,
        headers: { "Content-Type": "application/json" },
        body: json,
        signal: timeout.signal,
      });
      return { response, text: await response.text() };
    } catch (error) {
      const fault = `no answer from ${new URL(this.#url).origin}`;
      if (timeout.signal.aborted) throw inDoubt("ETIMEDOUT", `${fault} in ${timeoutMs / SECOND} s`);
      throw Object.assign(inDoubt("EIO", fault), { cause: Object(error).cause ?? error });
    } finally {
      clearTimeout(timer);
    }
  }
}

/** A failure that is no refusal, so the call may have taken effect. No filesystem's words fit it. */
function inDoubt(code: ErrorCode, message: string): FsError {
  return Object.assign(new FsError(code, message), { message });
}

/** JSON has null for NaN and drops a function, and either would make a token last for ever. */
function refuseLoss(name: string, value: unknown): unknown {
  const isLost =
    typeof value === "number" ? !Number.isFinite(value) : /function|symbol/.test(typeof value);
  if (isLost)
    throw wrongValue(name, `cannot be ${typeof value === "number" ? value : `a ${typeof value}`}`);
  return typeof value === "bigint" ? Number(value) : value;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new FsError("EPROTO", "the answer is not JSON; is this a durafs URL?");
  }
}
