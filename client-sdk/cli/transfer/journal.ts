import { createHash, randomUUID } from "node:crypto";
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { count } from "../../../protocol/wire/fields.ts";
import { parseResult } from "../../../protocol/wire/operations.ts";
import type { Checkpoint } from "../../data/upload.ts";

const record = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    version: v.string(),
    registration: v.unknown(),
    bytes: v.pipe(count, v.multipleOf(CHUNK_BYTES)),
  }),
);

/** Notes how far one upload has got. If the note is lost or cannot be kept, it starts afresh. */
export class Journal {
  readonly #file: string;
  readonly #version: string;

  /** `upload` says which upload it is, and is stored only as a hash. */
  constructor(upload: unknown, version: string) {
    const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
    const name = createHash("sha256").update(JSON.stringify(upload)).digest("hex");
    this.#file = join(cache, "durafs", "uploads", `${name}.json`);
    this.#version = version;
  }

  async read(): Promise<Checkpoint | undefined> {
    try {
      const { version, registration, bytes } = v.parse(record, await readFile(this.#file, "utf8"));
      if (version !== this.#version) return undefined;
      return { registration: parseResult("beginUpload", registration), bytes };
    } catch {
      return undefined;
    }
  }

  async write(checkpoint: Checkpoint | undefined): Promise<void> {
    if (!checkpoint?.bytes) return;
    const draft = `${this.#file}.${randomUUID()}`;
    try {
      await mkdir(dirname(draft), { recursive: true, mode: 0o700 });
      await writeFile(draft, JSON.stringify({ version: this.#version, ...checkpoint }));
      await rename(draft, this.#file);
    } catch {
      await rm(draft, { force: true }).catch(() => {});
    }
  }

  async clear(): Promise<void> {
    await rm(this.#file, { force: true }).catch(() => {});
  }
}
