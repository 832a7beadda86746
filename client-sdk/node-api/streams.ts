import type { Bytes } from "../../protocol/bytes.ts";
import { Download, type TransferOptions } from "../data/download.ts";
import { Upload } from "../data/upload.ts";
import type { Session } from "../session.ts";
import { toInteger, toPath } from "./arguments.ts";
import { type Part, toBytes, toWriteArguments, type WriteFileOptions } from "./contents.ts";
import { codecOf } from "./encodings.ts";

export interface ReadStreamOptions extends TransferOptions {
  /** The first byte to read. Default: 0. */
  start?: number | undefined;
  /** The last byte to read, as in Node's `createReadStream`. Default: the file's last. */
  end?: number | undefined;
}

export function readStream(session: Session, path: unknown, options: ReadStreamOptions) {
  const site = { syscall: "open", path: toPath(path) };
  const { signal, onProgress } = options;
  const start = toInteger(options.start ?? 0, "start");
  const last = options.end ?? Infinity;
  const end = last >= Number.MAX_SAFE_INTEGER ? undefined : toInteger(last, "end", start) + 1;
  const open = () => Download.open(session, site.path, { start, end, signal, onProgress });
  // Not in the stream's `start`, which workerd does not always wait for before it pulls.
  const opened = session.run(site, open, signal).then((download) => download.parts());
  opened.catch(() => {});

  return new ReadableStream<Bytes>({
    async pull(controller) {
      const parts = await opened;
      const next = await session.run({ ...site, syscall: "read" }, () => parts.next(), signal);
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
    cancel() {
      opened.then((parts) => parts.return()).catch(() => {});
    },
  });
}

export function writeStream(session: Session, path: unknown, options: WriteFileOptions) {
  const site = { syscall: "open", path: toPath(path) };
  const codec = codecOf(options.encoding);
  const upload = new Upload(session, site.path, toWriteArguments(options, "w"), options);

  return new WritableStream<Part>({
    async write(part) {
      try {
        await session.run(site, () => upload.write(toBytes(part, codec)), options.signal);
      } catch (error) {
        await upload.abort();
        throw error;
      }
    },
    async close() {
      await session.run(site, () => upload.commit(), options.signal);
    },
    abort: () => upload.abort(),
  });
}
