import { FsError } from "../../../protocol/model/errors.ts";
import { HttpError } from "../../http/errors.ts";

const DECLARED = /^<\?xml[^>]*?\sencoding\s*=\s*["']([\w.:-]+)["']/;
const DECLARATION_BYTES = 200;

/** The text of an XML body, without its byte-order mark. Clients' Content-Types say nothing. */
export function decodeXml(bytes: Uint8Array): string {
  const decoder = decoderFor(encodingOf(bytes));
  try {
    return decoder.decode(bytes);
  } catch {
    throw new FsError("EINVAL", `the body is not valid ${decoder.encoding}`);
  }
}

/** A document starts with a mark or with ASCII, which tells UTF-16 apart (XML 1.0 appendix F). */
function encodingOf(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if (first === 0 || (first === 0xfe && second === 0xff)) return "utf-16be";
  if (second === 0 || (first === 0xff && second === 0xfe)) return "utf-16le";
  const start = String.fromCharCode(...bytes.subarray(0, DECLARATION_BYTES));
  const declared = DECLARED.exec(start)?.[1];
  // .NET declares UTF-16 in any document that it has written to a string first.
  return declared && !/^utf-?16/i.test(declared) ? declared : "utf-8";
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false });
  } catch {
    throw new HttpError(415, "EINVAL", `the encoding ${encoding} is unknown: send UTF-8`);
  }
}
