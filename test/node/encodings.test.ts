import { expect, test } from "vitest";
import { codecOf } from "../../client-sdk/node-api/encodings.ts";
import { bytes, times } from "../support/data.ts";

const TEXTS = ["", "hé😀\ud800", "6162zz63", "abc", "YWJj\nZA==", "-_8", "YQ"];

test.each(["utf8", "latin1", "ascii", "hex", "base64", "base64url", "utf16le"])(
  "%s agrees with Buffer",
  (encoding) => {
    const { encode, decode } = codecOf(encoding);
    for (const sample of [...times(40, (length) => bytes(length)), bytes(20_001).subarray(1)]) {
      expect(decode(sample)).toBe(Buffer.from(sample).toString(encoding));
    }
    // What Buffer makes of base64 with letters beyond Latin-1 is an accident.
    for (const text of encoding.startsWith("base64") ? TEXTS.slice(2) : TEXTS) {
      expect([...encode(text)], text).toEqual([...Buffer.from(text, encoding)]);
    }
  },
);
