/** `watch`, as an iterator and as an emitter. */
import type { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import { minimatch } from "minimatch";
import { followSignal } from "../concurrency/follow-signal.ts";
import type { FileSystem } from "../fs/file-system.ts";
import {
  coded,
  toOptions,
  toPath,
  toSwitch,
  wrongType,
  wrongValue,
} from "../node-api/arguments.ts";
import { nameEncoder } from "./buffers.ts";
import { toCallback, toInt, toSignal } from "./checks.ts";
import type { Encoded } from "./path-calls.ts";
import { warnOnce } from "./warnings.ts";

export type WatchOptions = Partial<
  Record<"recursive" | "persistent" | "signal" | "ignore" | "maxQueue" | "overflow", unknown>
>;

export interface Change {
  eventType: "rename" | "change";
  filename: string | Buffer | null;
}

type Settings = ReturnType<typeof toSettings>;

/** As in Node, the watch starts when it is first iterated. */
export async function* changesOf(fs: FileSystem, path: unknown, options?: Encoded<WatchOptions>) {
  yield* changes(fs, toSettings(path, options));
}

async function* changes(fs: FileSystem, settings: Settings): AsyncGenerator<Change, void> {
  const { path, recursive, signal, encode, isIgnored } = settings;
  for await (const { eventType, filename } of fs.watch(path, { recursive, signal })) {
    if (eventType !== "overflow" && filename !== null) {
      if (!isIgnored(filename)) yield { eventType, filename: encode(filename) };
    } else if (settings.failsOnOverflow) {
      throw coded(new Error(`Changes to '${path}' were lost`), "ERR_FS_WATCH_QUEUE_OVERFLOW");
    } else {
      // This is how Node says that something has changed, and that it cannot tell what.
      yield { eventType: "rename", filename: null };
    }
  }
}

export function watch(fs: FileSystem, path: unknown, ...rest: unknown[]): FSWatcher {
  const [options, listener] = typeof rest[0] === "function" ? [undefined, rest[0]] : rest;
  const settings = toSettings(path, options as Encoded<WatchOptions>);
  const onChange = listener ? toCallback(listener, "listener") : undefined;
  const watcher = new FSWatcher(fs, settings);
  return onChange ? watcher.on("change", onChange) : watcher;
}

class FSWatcher extends EventEmitter {
  readonly #stop: AbortController;

  constructor(fs: FileSystem, settings: Settings) {
    super();
    const { controller, detach } = followSignal(settings.signal);
    this.#stop = controller;
    void this.#relay(changes(fs, { ...settings, signal: controller.signal })).finally(detach);
  }

  close(): void {
    this.#stop.abort();
  }

  ref(): this {
    return this;
  }

  unref(): this {
    warnOnce("persistentWatch");
    return this;
  }

  /** Listeners run outside the loop, so that what they throw is an uncaught exception. */
  async #relay(source: AsyncIterable<Change>): Promise<void> {
    const emitIfOpen = (event: string, ...args: unknown[]) =>
      queueMicrotask(() => this.#stop.signal.aborted || this.emit(event, ...args));
    try {
      for await (const { eventType, filename } of source) emitIfOpen("change", eventType, filename);
    } catch (error) {
      emitIfOpen("error", error);
    }
    queueMicrotask(() => this.emit("close"));
  }
}

function toSettings(path: unknown, options: Encoded<WatchOptions> | undefined) {
  const given = toOptions(options);
  const { encoding, recursive, persistent, ignore = [], maxQueue = 1, overflow = "ignore" } = given;
  // The server keeps what has not been read yet, so there is no queue here.
  toInt(maxQueue, "options.maxQueue");
  if (overflow !== "ignore" && overflow !== "error" && overflow !== "throw") {
    throw wrongValue("options.overflow", 'must be "ignore" or "error"');
  }
  if (!toSwitch(persistent ?? true, "persistent")) warnOnce("persistentWatch");
  const tests = [ignore ?? []].flat().map(toTest);
  return {
    path: toPath(path, "filename"),
    recursive: toSwitch(recursive ?? false, "recursive"),
    signal: toSignal(given),
    encode: nameEncoder(encoding),
    isIgnored: (name: string) => tests.some((test) => test(name)),
    failsOnOverflow: overflow !== "ignore",
  };
}

function toTest(rule: unknown): (name: string) => unknown {
  if (typeof rule === "string") return (name) => minimatch(name, rule, { matchBase: true });
  if (rule instanceof RegExp) return (name) => name.search(rule) >= 0;
  if (typeof rule === "function") return (name) => rule(name);
  throw wrongType("options.ignore", "a glob, a RegExp or a function", rule);
}
