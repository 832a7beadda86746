import { EventEmitter } from "node:events";
import type { Readable } from "node:stream";
import { linesOf } from "../../fs/handle/lines.ts";

/**
 * Stands in for a `readline.Interface` in Workers, whose `node:readline` reads nothing, and before
 * Node 20.16. It can be iterated, or listened to for `line`, `error` and `close`.
 */
export class LineReader extends EventEmitter {
  readonly #lines: AsyncGenerator<string, void>;
  #isClosed = false;
  #isFlowing = false;

  constructor(input: Readable) {
    super();
    this.#lines = linesOf(input.setEncoding(input.readableEncoding ?? "utf8"));
    this.on("newListener", (event) => {
      if (event !== "line" || this.#isFlowing) return;
      this.#isFlowing = true;
      this.#flow().catch((error: unknown) => queueMicrotask(() => this.emit("error", error)));
    });
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<string, void> {
    for await (const line of this.#lines) {
      if (this.#isClosed) break;
      yield line;
    }
    this.close();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.emit("close");
  }

  async #flow(): Promise<void> {
    for await (const line of this) this.emit("line", line);
  }
}
