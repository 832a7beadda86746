/** RFC 2047's encoded words, in which S3 carries custom metadata that a header cannot hold. */
import { toUtf8 } from "../../../protocol/model/bytes.ts";

const WORD = /=\?utf-8\?([bq])\?([^?\s]*)\?=(?:\s+(?==\?))?/gi;

export function encodeWords(text: string): string {
  // A header loses the spaces at its ends.
  const isPlain = /^[ -~]*$/.test(text) && text === text.trim() && text.search(WORD) < 0;
  return isPlain ? text : `=?UTF-8?B?${btoa(String.fromCharCode(...toUtf8(text)))}?=`;
}

/** A word that is malformed stays as it is. */
export function decodeWords(header: string): string {
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  return header.replace(WORD, (word, encoding: string, text: string) => {
    try {
      const octets = encoding.toLowerCase() === "b" ? atob(text) : unquote(text);
      return decoder.decode(Uint8Array.from(octets, (octet) => octet.charCodeAt(0)));
    } catch {
      return word;
    }
  });
}

function unquote(text: string): string {
  const octetOf = (_: string, hex: string) => String.fromCharCode(Number.parseInt(hex, 16));
  return text.replaceAll("_", " ").replace(/=([0-9a-f]{2})/gi, octetOf);
}
