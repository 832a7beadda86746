import { isDeepStrictEqual } from "node:util";
import { Semaphore } from "../client-sdk/concurrency/semaphore.ts";
import { KiB } from "../protocol/model/limits.ts";
import { bytes } from "../test/support/random.ts";
import { BODIES } from "./bodies.ts";
import { check } from "./checks.ts";
import type { Client } from "./types.ts";

export const CALLERS = 128;
export const FILE_BYTES = KiB;

const range = (count: number) => Array.from({ length: count }, (_, index) => index);

/** ASCII, in lines of 64 bytes. */
function linesOfText(seed: number): string {
  const letters = Buffer.from(bytes(FILE_BYTES, seed)).toString("base64").slice(0, FILE_BYTES);
  return letters.replace(/(.{63})./g, "$1\n");
}

/** 100 directories, whose files are four levels deep: `/a3/b4/c0/f17`. */
export const DIRECTORIES = range(5).flatMap((a) =>
  range(5).flatMap((b) => range(4).map((c) => `/a${a}/b${b}/c${c}`)),
);
export const FILE_NAMES = range(20).map((index) => `f${index}`);
/** No two have the same contents. */
export const FILES = DIRECTORIES.flatMap((dir) => FILE_NAMES.map((name) => `${dir}/${name}`)).map(
  (path, index) => ({ path, data: bytes(FILE_BYTES, index), text: linesOfText(index) }),
);

export async function makeDirectories(fs: Client): Promise<void> {
  for (const dir of DIRECTORIES) await fs.mkdir(dir, { recursive: true });
}

export async function makeFiles(fs: Client, bodies = BODIES.bytes): Promise<void> {
  await makeDirectories(fs);
  const turns = new Semaphore(CALLERS);
  await Promise.all(FILES.map((file) => turns.run(() => fs.writeFile(file.path, bodies.of(file)))));
}

export async function checkedStat(fs: Client, path: string): Promise<void> {
  check(await fs.stat(path), ({ size }) => size === FILE_BYTES);
}

/** A write returns nothing, so it is checked afterwards: the directories hold these and no more. */
export async function expectEntries(fs: Client, paths: string[]): Promise<void> {
  const listings = DIRECTORIES.map(async (dir) =>
    (await fs.readdir(dir))?.map((name) => `${dir}/${name}`),
  );
  check((await Promise.all(listings)).flat(), (all) =>
    isDeepStrictEqual(all.sort(), paths.toSorted()),
  );
}
