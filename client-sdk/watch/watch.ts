import { lastNameOf } from "../../protocol/model/absolute-paths.ts";
import type { CallSite } from "../../protocol/model/errors.ts";
import { onAbort } from "../concurrency/on-abort.ts";
import { toOptions, toPath, toSwitch, wrongType, wrongValue } from "../node-api/arguments.ts";
import { abortError, reportAs } from "../node-api/calls.ts";
import { nameEncoder } from "../node-api/encodings.ts";
import type { Router } from "../routing/router.ts";
import type { Feed } from "./feed.ts";
import { type Feeds, realPathOf } from "./feeds.ts";

export interface WatchOptions {
  recursive?: boolean | undefined;
  /** From an earlier watch of this path, or one of its events. The watch goes on from there. */
  cursor?: string | undefined;
  signal?: AbortSignal | undefined;
  /** Only `true`: a watch keeps a Node process alive. */
  persistent?: true | undefined;
}

export interface WatchEvent<Name = string> {
  /**
   * `"rename"`: the name has come, gone or been replaced. `"change"`: its bytes or attributes have
   * changed. `"overflow"`: events were lost, so look at everything again.
   */
  eventType: "rename" | "change" | "overflow";
  /** Relative to the watched directory. For the watched path itself, its last name, as in Node. */
  filename: Name | null;
  /** Whether it is about the watched path itself. */
  isSelf: boolean;
  cursor: string;
}

export interface Watcher<Name = string>
  extends AsyncIterableIterator<WatchEvent<Name>>,
    AsyncDisposable {
  /** Resolves, with a cursor, once no later change can be missed. */
  readonly ready: Promise<string>;
  return(): Promise<IteratorResult<WatchEvent<Name>>>;
}

/** What a watch needs of the client that opens it. */
interface WatchSession {
  readonly router: Router;
  readonly feeds: Feeds;
  holdChangesUntil(ready: Promise<unknown>): void;
  run<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T>;
}

const EVENT_TYPES = { name: "rename", inode: "change", overflow: "overflow" } as const;
const DONE = { done: true, value: undefined } as const;

/** It starts at once, and not at the first `next`, so that a caller can wait for `ready`. */
export function watch(
  session: WatchSession,
  target: unknown,
  options: string | (WatchOptions & { encoding?: unknown }) | null | undefined,
): Watcher<unknown> {
  const site = { syscall: "watch", path: toPath(target, "filename") };
  const { cursor, signal, encoding, ...switches } = toOptions(options);
  const recursive = toSwitch(switches.recursive, "recursive");
  const encode = nameEncoder(encoding);
  if (cursor !== undefined && typeof cursor !== "string") {
    throw wrongType("options.cursor", "a string", cursor);
  }
  if (!toSwitch(switches.persistent ?? true, "persistent")) {
    throw wrongValue("options.persistent", "cannot be false: end the watch with a `signal`");
  }

  let feed: Feed | undefined;
  let path = site.path;
  let hasEnded = false;
  const end = async () => {
    hasEnded = true;
    forgetSignal();
    if (feed) session.feeds.end(feed);
    return DONE;
  };
  const begin = async () => {
    const { feeds, router } = session;
    path = await realPathOf(router, site.path, cursor !== undefined);
    feed = feeds.open({ path, recursive, cursor });
    if (hasEnded) await end();
    await feed.ready;
    return feed.cursor;
  };
  const forgetSignal = onAbort(signal, end);
  const ready = session.run(site, begin, signal);
  // As in Node, the watch sees a change that this client makes right after asking for it.
  if (cursor === undefined) session.holdChangesUntil(ready);
  ready.catch(forgetSignal);

  async function take(): Promise<IteratorResult<WatchEvent<unknown>>> {
    await ready.catch((error: unknown) => {
      if (!hasEnded) throw error;
    });
    const event = await feed?.next();
    if (signal?.aborted) throw abortError(signal);
    if (!event) return end();
    const { touch, name, cursor } = event;
    const isSelf = name === "" && touch !== "overflow";
    const filename = touch === "overflow" ? null : encode(name || lastNameOf(path) || "/");
    return { done: false, value: { eventType: EVENT_TYPES[touch], filename, isSelf, cursor } };
  }

  return {
    ready,
    next: () =>
      reportAs(site, take, signal).catch(async (error: unknown) => {
        await end();
        throw error;
      }),
    return: end,
    [Symbol.asyncIterator]() {
      return this;
    },
    [Symbol.asyncDispose]: async () => void (await end()),
  };
}
