/** The files of one release's fixtures. */
import { createHash } from "node:crypto";
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";

const LINE_LENGTH = 200;
const MAX_TEXT_BYTES = 200;

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
export const folderOf = (release: string) => join(import.meta.dirname, "fixtures", release);

export function writeFixture(release: string, name: string, value: unknown) {
  const packed = JSON.parse(JSON.stringify(value, (_, it) => (it?.base64 ? pack(it) : it)));
  writeFileSync(join(folderOf(release), `${name}.json`), `${format(packed, "")}\n`);
}

export function readFixture(release: string, name: string) {
  const text = readFileSync(join(folderOf(release), `${name}.json`), "utf8");
  return JSON.parse(text, (_, it) => (it?.$text || it?.$brotli ? unpack(it) : it));
}

/** All that the Worker's `load` route takes. */
export function readStorage(release: string) {
  const files = globSync("objects/*.json", { cwd: folderOf(release) }).sort();
  return {
    now: readFixture(release, "notes").now,
    objects: files.flatMap((file) => readFixture(release, file.replace(/\.json$/, ""))),
    buckets: readFixture(release, "buckets"),
  };
}

export function digestOf(release: string) {
  const cwd = folderOf(release);
  const files = globSync("**/*.{json,toml}", { cwd }).map((file) => file.replaceAll("\\", "/"));
  // Git may have changed the line ends.
  const read = (file) => readFileSync(join(cwd, file), "utf8").replaceAll("\r", "");
  return sha256(JSON.stringify(files.sort().map((file) => [file, read(file)])));
}

/** Text that compresses well, though no two of its pages are alike. */
export function filler(label: string, length: number) {
  const bytes = Buffer.alloc(length, `${label}\n`);
  for (let offset = 0; offset < length; offset += 4096) bytes.write(`@${offset} `, offset);
  return bytes;
}

function pack({ base64 }) {
  const bytes = Buffer.from(base64, "base64");
  if (bytes.length <= MAX_TEXT_BYTES && /^[\n -~]+$/.test(bytes.toString("latin1")))
    return { $text: bytes.toString() };
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9 };
  return { $brotli: brotliCompressSync(bytes, { params }).toString("base64") };
}

function unpack({ $text, $brotli }) {
  const bytes = $text ? Buffer.from($text) : brotliDecompressSync(Buffer.from($brotli, "base64"));
  return { base64: bytes.toString("base64") };
}

/** JSON with a row, or anything else that is short, on one line. */
function format(value, indent: string, isRow = false): string {
  const line = JSON.stringify(value);
  if (isRow || typeof value !== "object" || line.length <= LINE_LENGTH) return line;
  const inner = `${indent} `;
  const isList = Array.isArray(value);
  const items = Object.entries(value).map(([key, item]) =>
    isList
      ? format(item, inner, Array.isArray(item))
      : `${JSON.stringify(key)}: ${format(item, inner)}`,
  );
  const [open, close] = isList ? "[]" : "{}";
  return `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}
