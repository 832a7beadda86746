import { NO_BYTES } from "../../protocol/model/bytes.ts";
import { hasCode } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { type UploadOptions, upload, type WriteArguments } from "../data/upload.ts";
import type { Inode, NoFollow, Router } from "../routing/router.ts";
import type { Session } from "../session/session.ts";

const HEARTBEAT_MS = LIMITS.liveLeaseMs / 4;

/**
 * Writes a live file, whose parts show as they arrive. It renews a writer's lease, so that readers
 * can tell if it dies.
 */
export class LiveWriter {
  readonly opened: Promise<Inode>;
  readonly #session: Session;
  readonly #options: UploadOptions;
  readonly #writer: string;
  /** In a Worker, the writer has a router with its own socket, to save subrequests. */
  #ownRouter: Router | undefined;
  #written = 0;
  #hasEnded = false;
  #stopHeartbeat = () => {};

  /** The file is made, or emptied, at once. */
  constructor(
    session: Session,
    at: string | NoFollow,
    args: WriteArguments,
    options: UploadOptions,
  ) {
    this.#session = session;
    this.#options = options;
    this.#writer = session.runtime.uniqueId();
    const live = { writer: this.#writer, opens: true };
    const open = async () => {
      const { stat } = await upload(session, at, { ...args, live }, NO_BYTES);
      if (!this.#hasEnded) this.#ownRouter = session.feeds.unmeteredRouter();
      this.#beat();
      return { ino: stat.ino, slot: stat.slot };
    };
    const path = typeof at === "string" ? at : at.noFollow;
    this.opened = session.run({ syscall: "open", path }, open);
    session.liveWriters.add(this);
  }

  async write(part: Uint8Array): Promise<void> {
    const { signal, onProgress } = this.#options;
    const file = await this.opened;
    if (part.length === 0) return;
    const live = { writer: this.#writer };
    const args = { create: "never", mode: 0, position: "append", live } as const;
    const path = { router: this.#router, chunks: this.#session.chunks };
    await upload(path, file, args, part, { signal });
    this.#written += part.length;
    onProgress?.({ loaded: this.#written, total: undefined });
  }

  commit(): Promise<void> {
    return this.#end("closed");
  }

  /** Marks the file as broken. If that fails, readers find out when the writer's lease ends. */
  abort(): Promise<void> {
    return this.#end("broken", 0).catch(() => {});
  }

  get #router(): Router {
    return this.#ownRouter ?? this.#session.router;
  }

  async #end(state: "closed" | "broken", retryMs?: number): Promise<void> {
    this.#hasEnded = true;
    this.#session.liveWriters.delete(this);
    this.#stopHeartbeat();
    await this.#tend(state, retryMs).finally(() => this.#ownRouter?.close());
  }

  #beat(): void {
    if (this.#hasEnded) return;
    this.#stopHeartbeat = this.#session.runtime.after(HEARTBEAT_MS, () => {
      // A refusal ends the heartbeat, and the next write reports it. A closed client is refused
      // too.
      this.#session
        .run({ syscall: "write" }, () => this.#tend("open"))
        .then(
          () => this.#beat(),
          (error: unknown) => hasCode(error, "ETIMEDOUT") && this.#beat(),
        );
    });
  }

  async #tend(state: "open" | "closed" | "broken", retryMs?: number): Promise<void> {
    const args = { writer: this.#writer, state };
    const file = await this.opened;
    await this.#router.call("tendLive", file, args, { retryMs });
  }
}
