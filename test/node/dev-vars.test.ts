/** What `npm start` makes of a .dev.vars that is already there. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { beforeEach, expect, test, vi } from "vitest";
import { provideSecret } from "../../scripts/start/secret.ts";

const MARKED = "\ufeffDURAFS_SECRET=mine\r\n";

let file: string;
beforeEach(() => {
  const directory = mkdtempSync(join(tmpdir(), "durafs-vars-"));
  file = join(directory, ".dev.vars");
  vi.stubEnv("DURAFS_SECRET", undefined);
  return () => rmSync(directory, { recursive: true });
});

test("a secret is added to the other settings", () => {
  writeFileSync(file, "OTHER=1");
  provideSecret(file);
  expect(readFileSync(file, "utf8")).toMatch(/^OTHER=1\nDURAFS_SECRET=\w{48}\n$/);
});

test("a secret after a byte-order mark is kept", () => {
  writeFileSync(file, MARKED);
  provideSecret(file);
  expect(readFileSync(file, "utf8")).toBe(MARKED);
});

test.for([MARKED, MARKED.slice(1)])("UTF-16 is refused, and left as it is: %#", (text) => {
  using complaint = vi.spyOn(console, "error").mockImplementation(() => {});
  writeFileSync(file, text, "utf16le");
  expect(() => provideSecret(file)).toThrow(/process.exit/);
  expect(complaint).toHaveBeenCalledWith(expect.stringContaining("not UTF-8"));
  expect(readFileSync(file)).toEqual(Buffer.from(text, "utf16le"));
});
