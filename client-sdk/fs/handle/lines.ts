/** `readLines`, where there is no `node:readline`. */
import { toOptions, wrongValue } from "../../node-api/arguments.ts";
import { codecOf, type Encoding } from "../../node-api/encodings.ts";
import { blocksOf, type Handle, type Span, toSpan } from "./blocks.ts";

export interface HandleStreamOptions extends Span {
  encoding?: Encoding | null | undefined;
  /** Close the handle at the end. Default: true. */
  autoClose?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export function readLines(handle: Handle, options?: HandleStreamOptions): AsyncIterable<string> {
  const { encoding, autoClose = true, signal, ...given } = toOptions(options);
  if (encoding && codecOf(encoding) !== codecOf("utf8")) {
    throw wrongValue("options.encoding", "must be utf8, except on Node or through nodeFs");
  }
  const span = toSpan(given);
  async function* texts() {
    const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
    try {
      for await (const block of blocksOf(handle, span)) {
        signal?.throwIfAborted();
        yield decoder.decode(block, { stream: true });
      }
      yield decoder.decode();
    } finally {
      if (autoClose) await handle.close();
    }
  }
  return linesOf(texts());
}

/** A line ends with LF, CR or both, and the last may end with neither. */
export async function* linesOf(texts: AsyncIterable<string>): AsyncGenerator<string, void> {
  let begun = "";
  let isAfterReturn = false;
  for await (const text of texts) {
    if (text === "") continue;
    const lines = text.slice(isAfterReturn && text.startsWith("\n") ? 1 : 0).split(/\r\n?|\n/);
    isAfterReturn = text.endsWith("\r");
    lines[0] = begun + lines[0];
    begun = lines.pop() ?? "";
    yield* lines;
  }
  if (begun !== "") yield begun;
}
