import { DurableObject } from "cloudflare:workers";
import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { Database } from "../platform/database.ts";
import { type TuningVariables, tuningOf } from "../platform/tuning.ts";
import { Scratch } from "./scratch.ts";

/**
 * Holds chunks of ephemeral files, near their writers. It calls nothing, and has no alarm. Its
 * methods are called by RPC, so their names, arguments and results never change.
 */
export class ScratchObject extends DurableObject<TuningVariables> {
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
