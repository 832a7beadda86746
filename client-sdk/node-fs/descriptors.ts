import { FsError } from "../../protocol/model/errors.ts";
import type { FileHandle } from "../fs/file-handle.ts";
import { toDescriptor } from "./checks.ts";

export const MAX_OPEN_FILES = 65_536;

/** The open files of one `nodeFs`, by number. No other `nodeFs` can reach them. */
export class Descriptors {
  readonly #handles = new Map<number, FileHandle>();
  #opening = 0;

  async open(path: string, open: () => Promise<FileHandle>): Promise<FileHandle> {
    if (this.#handles.size + this.#opening >= MAX_OPEN_FILES) throw tooManyFiles(path);
    this.#opening++;
    try {
      const handle = await open();
      this.#handles.set(handle.fd, handle);
      return handle;
    } finally {
      this.#opening--;
    }
  }

  has(fd: number): boolean {
    return this.#handles.has(fd);
  }

  /** What is no descriptor at all throws. One that is not open rejects. */
  use<T>(fd: unknown, syscall: string, work: (handle: FileHandle) => Promise<T>): Promise<T> {
    const handle = this.#handles.get(toDescriptor(fd));
    if (handle) return work(handle);
    const detail = "it is closed, or was not opened through this nodeFs";
    return Promise.reject(new FsError("EBADF", detail, { syscall }));
  }

  close(fd: unknown): Promise<void> {
    return this.use(fd, "close", (handle) => {
      this.#handles.delete(Number(fd));
      return handle.close();
    });
  }
}

function tooManyFiles(path: string): Error {
  const error = new Error(
    `EMFILE: too many open files, open '${path}' (${MAX_OPEN_FILES} are open)`,
  );
  return Object.assign(error, { code: "EMFILE", errno: -24, syscall: "open", path });
}
