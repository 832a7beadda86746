import { ReadStream as Reader, type ReadStreamOptions } from "./read-stream.ts";
import type { StreamHost } from "./stream-file.ts";
import { WriteStream as Writer, type WriteStreamOptions } from "./write-stream.ts";

/** The stream classes of one `nodeFs`, which open their paths in its volume. */
export function streamApi(host: StreamHost): Record<StreamName, unknown> {
  class ReadStream extends Reader {
    constructor(path: unknown, options?: string | ReadStreamOptions) {
      super(host, path, options);
    }
  }

  class WriteStream extends Writer {
    constructor(path: unknown, options?: string | WriteStreamOptions) {
      super(host, path, options);
    }
  }

  const [reader, writer] = [callable(ReadStream), callable(WriteStream)];
  return {
    ...{ ReadStream: reader, FileReadStream: reader, WriteStream: writer, FileWriteStream: writer },
    createReadStream: (path: unknown, options?: ReadStreamOptions) => new ReadStream(path, options),
    createWriteStream: (path: unknown, options?: WriteStreamOptions) =>
      new WriteStream(path, options),
  };
}

/** Node's stream classes can be called without `new`. On an object of one's own, these still throw. */
function callable<Class extends new (path: unknown) => object>(target: Class): Class {
  return new Proxy(target, {
    apply: (_, self, args) =>
      self instanceof target ? Reflect.apply(target, self, args) : Reflect.construct(target, args),
  });
}

type StreamName = `${"" | "File" | "create"}${"Read" | "Write"}Stream`;
