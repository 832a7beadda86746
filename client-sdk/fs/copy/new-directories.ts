/**
 * Makes many directories in few round trips. One `commit` makes a whole batch, and on a volume of
 * many shards that is one two-phase commit in place of one for each.
 */
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { KiB } from "../../../protocol/model/limits.ts";
import { parsePath } from "../../../protocol/model/path.ts";
import { inParallel } from "../../concurrency/task-group.ts";
import { reportAs } from "../../node-api/calls.ts";
import { type ClientParts, ClientSession } from "../../session/client-session.ts";
import type { Session } from "../../session/session.ts";

export interface NewDirectory {
  path: string;
  mode: number;
  /** More than that of any other new directory above it. */
  depth: number;
}

/** A commit locks all its shards' names at once, and sends each shard every path's ancestors. */
const PER_COMMIT = { directories: 128, characters: 32 * KiB };
const SINGLES_AT_ONCE = 16;

export class DirectoryMaker {
  readonly #session: Session;
  readonly #signal: AbortSignal;
  /** What it commits with. A transaction has none, and makes directories without a round trip. */
  #client: ClientParts | undefined;

  constructor(session: Session, signal: AbortSignal) {
    this.#session = session;
    this.#signal = signal;
    this.#client = session instanceof ClientSession ? session.parts : undefined;
  }

  /** Parents have to come before their children. It fails as a `mkdir` of one of them does. */
  async make(directories: readonly NewDirectory[]): Promise<void> {
    for (const batch of batchesOf(directories)) {
      this.#signal.throwIfAborted();
      if (!(await this.#tryCommit(batch))) await this.#makeSingly(batch);
    }
  }

  async #tryCommit(batch: readonly NewDirectory[]): Promise<boolean> {
    if (!this.#client || batch.length === 1) return false;
    const { router, routing, subtree } = this.#client;
    try {
      const steps = batch.map(({ path, mode }) => {
        const to = withoutFinalSlashes(subtree?.toVolume(path) ?? path);
        return { kind: "mkdir", to, mode } as const;
      });
      const slots = steps.flatMap(({ to }) => {
        const { keys } = parsePath(to);
        return [-1, 0].map((up) => routing.routingState.hints.slotOf(keys, keys.length + up));
      });
      await router.callSpanning("commit", slots, { reads: [], steps });
      return true;
    } catch (error) {
      // After a timeout they may all have been made.
      if (!(error instanceof FsError) || hasCode(error, "ETIMEDOUT")) throw error;
      // A commit follows no symlink and enters no mount, and the next would meet the same.
      this.#client = undefined;
      return false;
    }
  }

  async #makeSingly(batch: readonly NewDirectory[]): Promise<void> {
    const { router } = this.#session;
    const make = async ({ path, mode }: NewDirectory) => {
      await reportAs({ syscall: "mkdir", path }, () => router.call("mkdir", path, { mode }));
    };
    for (const depth of new Set(batch.map((it) => it.depth).sort((a, b) => a - b))) {
      const level = batch.filter((it) => it.depth === depth);
      await inParallel(level, SINGLES_AT_ONCE, make, this.#signal);
    }
  }
}

function* batchesOf(directories: readonly NewDirectory[]): Generator<NewDirectory[]> {
  let [batch, characters] = [[] as NewDirectory[], 0];
  for (const directory of directories) {
    batch.push(directory);
    characters += directory.path.length;
    if (batch.length < PER_COMMIT.directories && characters < PER_COMMIT.characters) continue;
    yield batch;
    [batch, characters] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

function withoutFinalSlashes(path: string): string {
  let end = path.length;
  while (path[end - 1] === "/") end--;
  return path.slice(0, end);
}
