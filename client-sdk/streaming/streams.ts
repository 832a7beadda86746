import type { Bytes } from "../../protocol/model/bytes.ts";
import { onAbort } from "../concurrency/on-abort.ts";
import { type Part, toBytes, toWriteArguments, type WriteFileOptions } from "../data/contents.ts";
import { Download, type TransferOptions } from "../data/download.ts";
import { Upload } from "../data/upload.ts";
import { refuseOptions, toInteger, toPath, toSwitch, wrongValue } from "../node-api/arguments.ts";
import { abortError } from "../node-api/calls.ts";
import { codecOf, withText } from "../node-api/encodings.ts";
import { type OpenFlags, targetOf, toOpenFlags } from "../node-api/open-flags.ts";
import type { Session } from "../session/session.ts";
import { Backlog } from "./backlog.ts";
import { Follower } from "./follow.ts";
import { LiveWriter } from "./live-writer.ts";

export interface ReadStreamOptions extends TransferOptions {
  /** The first byte to read. Default: 0. */
  start?: number | undefined;
  /** The last byte to read, as in Node's `createReadStream`. Default: the file's last. */
  end?: number | undefined;
  /** Wait for more of a live file. The stream ends when its writer closes, and fails if that dies. */
  follow?: boolean | undefined;
  /** With `follow`: wait for the file too, if it is not there yet. */
  wait?: boolean | undefined;
  /** Open flags that only read, such as `O_NOFOLLOW`. */
  flag?: string | number | undefined;
}

export interface WriteStreamOptions extends WriteFileOptions {
  /** Each write shows when it is acknowledged, and not only at the end. */
  live?: boolean | undefined;
}

export function readStream(session: Session, path: unknown, options: ReadStreamOptions) {
  const site = { syscall: "open", path: toPath(path) };
  const [follow, wait] = [toSwitch(options.follow, "follow"), toSwitch(options.wait, "wait")];
  if (wait && !follow) throw wrongValue("options.wait", "needs `follow`");
  const flags = toReadFlags(options);
  const { signal, onProgress } = options;
  const start = toInteger(options.start ?? 0, "start");
  const last = options.end ?? Infinity;
  const end = last >= Number.MAX_SAFE_INTEGER ? undefined : toInteger(last, "end", start) + 1;
  const call = session.beginLongCall();
  const range = { start, end, signal, onProgress };
  let left = Infinity;
  let follower: Follower | undefined;
  const open = async () => {
    follower = follow ? new Follower(session, { ...range, wait }) : undefined;
    if (follower) return follower.open(site.path);
    const download = await Download.open(session, targetOf(site.path, flags), range);
    left = download.length;
    return download.parts();
  };
  // The file is not opened in the stream's `start`, which workerd does not always await before it
  // pulls.
  const opened = call.step(site, open, signal);
  const finish = () => {
    call.end();
    follower?.stop();
    forgetSignal();
    opened.then((parts) => parts.return()).catch(() => {});
  };
  opened.catch(finish);
  const forgetSignal = onAbort(follow ? signal : undefined, finish);

  return new ReadableStream<Bytes>({
    async pull(controller) {
      try {
        const parts = await opened;
        const { value } = await call.step({ ...site, syscall: "read" }, () => parts.next(), signal);
        if (value) controller.enqueue(withText(value));
        left = value ? left - value.length : 0;
        // The call ends with the last part, so that a closing client does not wait for one more
        // read.
        if (left > 0) return;
        controller.close();
        finish();
      } catch (error) {
        finish();
        throw error;
      }
    },
    cancel: finish,
  });
}

/** Node's `createReadStream` calls the option `flags`. */
function toReadFlags(options: ReadStreamOptions & { flags?: unknown }): OpenFlags {
  const flags = toOpenFlags(options.flag ?? options.flags ?? "r");
  if (!flags.read || flags.truncate || flags.directory || flags.create !== "never") {
    throw wrongValue("options.flag", "must read, without O_CREAT, O_TRUNC or O_DIRECTORY");
  }
  if (flags.noFollow && options.follow) {
    throw wrongValue("options.flag", "cannot have O_NOFOLLOW together with `follow`");
  }
  return flags;
}

/** What a `writeStream` writes to. */
interface Sink {
  write(part: Uint8Array): Promise<void>;
  commit(): Promise<unknown>;
  abort(): Promise<void>;
}

export function writeStream(session: Session, path: unknown, options: WriteStreamOptions) {
  const site = { syscall: "open", path: toPath(path) };
  // These are options of Node's `createWriteStream`. Ignoring them would overwrite what was to be
  // kept.
  refuseOptions(options, { flags: "use `flag`", start: "use a handle to write at a position" });
  const { signal } = options;
  const codec = codecOf(options.encoding);
  const flags = toOpenFlags(options.flag ?? "w");
  const [file, args] = [targetOf(site.path, flags), toWriteArguments(options, flags)];
  const isLive = toSwitch(options.live, "live");
  if (isLive && args.position === 0) throw wrongValue("options.flag", "must replace or append");
  // A live writer empties the file at once, so none is made if the signal has already aborted.
  const live = isLive && !signal?.aborted && new LiveWriter(session, file, args, options);
  const sink: Sink = live || new Upload(session, file, args, options);
  const backlog = live && new Backlog((part) => toBytes(part, codec));
  let forgetSignal = () => {};
  const call = session.beginLongCall();
  const abort = () => {
    forgetSignal();
    return sink.abort().finally(call.end);
  };

  const stream = new WritableStream<Part>(
    {
      start(controller) {
        // An abort fails the stream even between writes, or a pipe from a stalled source would
        // hang.
        const fail = (error: unknown) => {
          controller.error(error);
          void abort();
        };
        if (live) live.opened.catch(fail);
        if (signal?.aborted) fail(abortError(signal));
        else if (signal) forgetSignal = onAbort(signal, () => fail(abortError(signal)));
      },
      async write(part) {
        const write = () => sink.write(backlog ? backlog.takeNext(part) : toBytes(part, codec));
        try {
          await call.step(site, write, signal);
        } catch (error) {
          await abort();
          throw error;
        }
      },
      async close() {
        forgetSignal();
        await call.step(site, () => sink.commit(), signal).finally(call.end);
      },
      abort,
    },
    backlog ? backlog.strategy : {},
  );
  if (backlog) backlog.sealOnClose(stream);
  return stream;
}
