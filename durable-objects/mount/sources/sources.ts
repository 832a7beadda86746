import type { ByteRange } from "../../../protocol/format/chunks.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../../protocol/model/errors.ts";
import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { type Runtime, sleep, within } from "../../../protocol/model/runtime.ts";
import type { SourceSettings } from "../../../protocol/wire/mounts.ts";
import { backOffMs, TRIES } from "../../blobs/back-off.ts";
import { hasR2Code, r2CodeOf, SERVER_FAULTS, TOO_MANY_REQUESTS } from "../../blobs/chunk-store.ts";
import { openSource } from "./open.ts";
import {
  Fault,
  IN_DOUBT,
  REFUSED,
  type ServerRecord,
  type Source,
  SourceError,
  THROTTLED,
  UNREACHABLE,
} from "./source.ts";

/**
 * An object, as it was last seen in one source. It is passed to the Worker by RPC, so its fields
 * never change.
 */
export interface Copy {
  source: string;
  key: string;
  etag: string;
}

/**
 * By source, the conditions that its server does not implement. It is stored as JSON and passed by
 * RPC, so its shape and the conditions' names never change.
 */
export type LackedConditions = Record<string, string[]>;

interface Health {
  calls: Record<string, number>;
  /** The fault of its last call, if that failed. */
  fault?: Fault | undefined;
  /** A call has used up its tries. Until a call succeeds, each gets one try and so fails fast. */
  isDown: boolean;
  /** The end of the server's `Retry-After`. */
  retryAt: number;
  lacks: string[];
}

type Result<Method extends keyof Source> = Awaited<ReturnType<Source[Method]>>;

const CALL_TIMEOUT_MS = 2 * MINUTE;
/** No further try starts later than this after a call began. */
const RETRY_BUDGET_MS = 4 * SECOND;
/** A `Retry-After` is cut to this, since a longer one would outlast most clients. */
const MAX_RETRY_AFTER_MS = 10 * SECOND;
/**
 * These are never retried here. One that failed may have taken effect, so its caller has to check
 * the key first.
 */
const MUTATIONS = ["put", "completeUpload", "delete"];

/**
 * A mount's sources, in their order of precedence. Every call to a bucket goes through here, which
 * retries it, keeps track of the source's health, and throws a `SourceError` if it fails.
 */
export class Sources {
  readonly all: readonly SourceSettings[];
  /** The requests made with `fetch` so far. The Free plan allows 50 in one request or alarm. */
  externalRequests = 0;
  readonly #env: object;
  readonly #runtime: Runtime;
  readonly #health = new Map<string, Health>();
  readonly #onLack: (lacked: LackedConditions) => void;

  constructor(
    env: object,
    runtime: Runtime,
    all: readonly SourceSettings[],
    lacked: LackedConditions = {},
    onLack = (_: LackedConditions) => {},
  ) {
    this.all = all;
    this.#env = env;
    this.#runtime = runtime;
    this.#onLack = onLack;
    for (const [name, lacks] of Object.entries(lacked)) this.#healthFor(name).lacks = [...lacks];
  }

  find(name: string): SourceSettings | undefined {
    return this.all.find((source) => source.name === name);
  }

  /** A source's position in the order of precedence. The lowest wins. */
  rankOf(name: string): number {
    return this.all.findIndex((source) => source.name === name);
  }

  /** What the mount's status says of a source. */
  healthOf(name: string) {
    const { calls, fault, lacks } = this.#healthFor(name);
    return { calls, error: fault?.message, lacks };
  }

  get lacked(): LackedConditions {
    return Object.fromEntries(this.all.map(({ name }) => [name, this.#healthFor(name).lacks]));
  }

  noteLacked(lacked: LackedConditions): void {
    for (const [name, conditions] of Object.entries(lacked)) {
      const health = this.#healthFor(name);
      if (conditions.every((it) => health.lacks.includes(it))) continue;
      health.lacks = [...new Set([...health.lacks, ...conditions])].sort();
      this.#onLack(this.lacked);
    }
  }

  /** Throws EINVAL if the Worker lacks a binding or a secret that a source names. */
  requireBindings(): void {
    for (const { name } of this.all) this.#open(name);
  }

  /** Calls a method of a source. What is safe to repeat is retried for about two seconds. */
  call<Method extends keyof Source>(
    name: string,
    method: Method,
    ...args: Parameters<Source[Method]>
  ): Promise<Result<Method>> {
    return this.#callWithRetries(name, method, args, MUTATIONS.includes(method) ? 1 : TRIES);
  }

  /**
   * Reads from the first copy that can give the range, trying healthy sources first. It gives
   * nothing if the copies have all changed or gone.
   */
  async read(copies: readonly Copy[], range: ByteRange): Promise<Bytes | undefined> {
    const failures: unknown[] = [];
    const isFailing = ({ source }: Copy) => Number(this.#healthFor(source).fault !== undefined);
    const inOrder = copies.toSorted((a, b) => isFailing(a) - isFailing(b));
    for (const [position, { source, key, etag }] of inOrder.entries()) {
      try {
        // Another copy is quicker than another try.
        const tries = position < inOrder.length - 1 ? 1 : TRIES;
        const bytes = await this.#callWithRetries(source, "read", [key, etag, range], tries);
        if (bytes?.length === range.length) return bytes;
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length === 0) return undefined;
    throw failures.find((it) => it instanceof SourceError && it.isBusy) ?? failures[0];
  }

  async #callWithRetries<Method extends keyof Source>(
    name: string,
    method: Method,
    args: Parameters<Source[Method]>,
    tries: number,
  ): Promise<Result<Method>> {
    const runtime = this.#runtime;
    const health = this.#healthFor(name);
    const end = runtime.now() + RETRY_BUDGET_MS;
    const maxTries = health.isDown ? 1 : tries;
    for (let tried = 1; ; tried++) {
      // A mutation never waits here, since its caller's check of the key would go stale.
      await this.#awaitRetryAfter(name, MUTATIONS.includes(method) ? 0 : end);
      health.calls[method] = (health.calls[method] ?? 0) + 1;
      try {
        const source = this.#open(name);
        const result = await within(
          runtime,
          CALL_TIMEOUT_MS,
          Reflect.apply(source[method], source, args),
        );
        health.fault = undefined;
        health.isDown = false;
        return result as Result<Method>;
      } catch (error) {
        const fault = faultOf(error);
        const { isTransient, retryAfterMs } = fault.diagnosis;
        health.fault = fault;
        if (retryAfterMs)
          health.retryAt = runtime.now() + Math.min(retryAfterMs, MAX_RETRY_AFTER_MS);
        if (isTransient && tried === TRIES) health.isDown = true;
        if (!isTransient || tried === maxTries || runtime.now() >= end)
          throw new SourceError(name, fault);
      }
      await sleep(runtime, backOffMs(tried, runtime));
    }
  }

  /** Waits out a `Retry-After`, or throws if that lasts beyond `end`. */
  async #awaitRetryAfter(name: string, end: number): Promise<void> {
    const { retryAt, fault } = this.#healthFor(name);
    const retryAfterMs = retryAt - this.#runtime.now();
    if (retryAfterMs <= 0 || !fault) return;
    if (retryAt <= end) return sleep(this.#runtime, retryAfterMs);
    throw new SourceError(name, new Fault(fault.message, { ...THROTTLED, retryAfterMs }));
  }

  #open(name: string): Source {
    const settings = this.find(name);
    if (!settings) throw new Fault("it has left the mount");
    const server: ServerRecord = {
      countRequest: () => this.externalRequests++,
      lacks: (condition) => this.#healthFor(name).lacks.includes(condition),
      noteLack: (condition) => this.noteLacked({ [name]: [condition] }),
    };
    return openSource(this.#env, settings, server);
  }

  #healthFor(name: string): Health {
    const health = this.#health.get(name) ?? { calls: {}, isDown: false, retryAt: 0, lacks: [] };
    this.#health.set(name, health);
    return health;
  }
}

function faultOf(error: unknown): Fault {
  if (error instanceof Fault) return error;
  const message = messageOf(error);
  // The runtime's limit on subrequests counts as a throttle, since the next event starts afresh.
  const isThrottled =
    hasR2Code(error, TOO_MANY_REQUESTS) || /too many (subrequests|api requests)/i.test(message);
  if (isThrottled) return new Fault(message, THROTTLED);
  if (hasR2Code(error, ...SERVER_FAULTS)) return new Fault(message, IN_DOUBT);
  const isRefusal = error instanceof FsError || r2CodeOf(error) !== undefined;
  return new Fault(message, isRefusal ? REFUSED : UNREACHABLE);
}
