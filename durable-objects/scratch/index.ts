import { DurableObject } from "cloudflare:workers";
import type { Bytes } from "../../protocol/bytes.ts";
import type { ByteRange, ChunkId } from "../../protocol/chunks.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import { Database } from "../common/database.ts";
import { type Env, tuningOf } from "../common/environment.ts";
import { Scratch } from "./scratch.ts";

/** Holds chunks of ephemeral files, near their writers. It calls nothing, and has no alarm. */
export class ScratchObject extends DurableObject<Env> {
  #scratch = this.#open();

  put(chunk: ChunkId, sealed: Bytes, digest: string, sentAt: number) {
    return this.#scratch.put(chunk, sealed, digest, sentAt);
  }

  read(chunk: ChunkId, range: ByteRange) {
    return this.#scratch.read(chunk, range);
  }

  sizes(chunks: ChunkId[]) {
    return this.#scratch.sizes(chunks);
  }

  remove(chunks: ChunkId[]) {
    this.#scratch.remove(chunks);
  }

  async clear() {
    await this.ctx.storage.deleteAll();
    this.#scratch = this.#open();
  }

  #open(): Scratch {
    const db = new Database(this.ctx.storage, null);
    return new Scratch(db, systemRuntime, tuningOf(this.env).scratchBytes);
  }
}
