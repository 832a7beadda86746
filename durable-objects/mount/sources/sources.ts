import type { Bytes } from "../../../protocol/bytes.ts";
import type { ByteRange } from "../../../protocol/chunks.ts";
import { FsError, messageOf } from "../../../protocol/errors.ts";
import { MINUTE } from "../../../protocol/limits.ts";
import type { SourceSettings } from "../../../protocol/mounts.ts";
import { type Runtime, sleep, within } from "../../../protocol/runtime.ts";
import { openSource } from "./open.ts";
import type { Source } from "./source.ts";

/** An object, as it was last seen in one source. */
export interface Copy {
  source: string;
  key: string;
  etag: string;
}

const CALL_TIMEOUT_MS = 2 * MINUTE;
const RETRY_PAUSE_MS = 100;
/** These change nothing, so they are worth a second try at once. */
const READS = ["list", "head", "metadata", "read"];

/** A mount's sources, in their order of precedence. A call that fails is EIO, and names its source. */
export class Sources {
  readonly all: readonly SourceSettings[];
  readonly #env: object;
  readonly #runtime: Runtime;
  readonly #health = new Map<
    string,
    { calls: Record<string, number>; error?: string | undefined }
  >();

  constructor(env: object, runtime: Runtime, all: readonly SourceSettings[]) {
    this.all = all;
    this.#env = env;
    this.#runtime = runtime;
  }

  find(name: string): SourceSettings | undefined {
    return this.all.find((source) => source.name === name);
  }

  /** The lower, the more it counts. */
  rankOf(name: string): number {
    return this.all.findIndex((source) => source.name === name);
  }

  healthOf(name: string) {
    const health = this.#health.get(name) ?? { calls: {} };
    this.#health.set(name, health);
    return health;
  }

  async call<Method extends keyof Source>(
    name: string,
    method: Method,
    ...args: Parameters<Source[Method]>
  ): Promise<Awaited<ReturnType<Source[Method]>>> {
    const health = this.healthOf(name);
    for (let tries = READS.includes(method) ? 2 : 1; ; ) {
      health.calls[method] = (health.calls[method] ?? 0) + 1;
      try {
        const settings = this.find(name);
        if (!settings) throw new Error("it has left the mount");
        const source = openSource(this.#env, settings);
        const result = await within(
          this.#runtime,
          CALL_TIMEOUT_MS,
          Reflect.apply(source[method], source, args),
        );
        health.error = undefined;
        return result as Awaited<ReturnType<Source[Method]>>;
      } catch (error) {
        health.error = messageOf(error);
        if (--tries === 0) throw new FsError("EIO", `source "${name}" failed: ${health.error}`);
        await sleep(this.#runtime, RETRY_PAUSE_MS);
      }
    }
  }

  /** From the first copy that can give it. Nothing, if they have all changed or gone. */
  async read(copies: readonly Copy[], range: ByteRange): Promise<Bytes | undefined> {
    let failure: unknown;
    const isFailing = ({ source }: Copy) => Number(this.healthOf(source).error !== undefined);
    for (const { source, key, etag } of copies.toSorted((a, b) => isFailing(a) - isFailing(b))) {
      try {
        const bytes = await this.call(source, "read", key, etag, range);
        if (bytes?.length === range.length) return bytes;
      } catch (error) {
        failure ??= error;
      }
    }
    if (failure) throw failure;
    return undefined;
  }
}
