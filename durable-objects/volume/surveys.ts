import { SECOND } from "../../protocol/limits.ts";
import type { Share } from "../shard/quota.ts";
import type { Members } from "./tokens.ts";
import type { VolumeSetup } from "./volume.ts";

/** A shard, as the volume sees it for a quota. */
export interface QuotaParty {
  reportBytes(): Promise<number | null>;
  setShare(share: Share): Promise<void>;
}

const MIN_INTERVAL_MS = SECOND / 2;

/** Keeps a quota across shards: adds up their bytes, and tells each what the others hold. */
export class Surveys {
  readonly #setup: VolumeSetup;
  readonly #members: Members;
  readonly #quota: () => number | null;
  #lastAt = -Infinity;

  constructor(setup: VolumeSetup, members: Members, quota: () => number | null) {
    this.#setup = setup;
    this.#members = members;
    this.#quota = quota;
  }

  request(): void {
    const { db } = this.#setup;
    db.run("UPDATE surveys SET requested = requested + 1");
    db.wakeAt(this.nextDue());
  }

  nextDue(): number | undefined {
    const { db, runtime } = this.#setup;
    const isWanted = db.any("SELECT 1 FROM surveys WHERE requested > done");
    return isWanted ? Math.max(runtime.now(), this.#lastAt + MIN_INTERVAL_MS) : undefined;
  }

  async sweep(): Promise<void> {
    const { db, runtime, shard } = this.#setup;
    if (this.nextDue() === undefined) return;
    this.#lastAt = runtime.now();
    const round = db.value<number>("SELECT requested FROM surveys") ?? 0;
    const [members, quota] = [this.#members(), this.#quota()];
    if (members) {
      const { volume, shards } = members;
      const sizes = await Promise.all(
        shards.map(async (index) => (await shard(volume, index).reportBytes()) ?? 0),
      );
      const total = sizes.reduce((sum, size) => sum + size, 0);
      const tell = (index: number, at: number) => {
        const own = sizes[at] ?? 0;
        return shard(volume, index).setShare({
          round,
          quota,
          own,
          others: total - own,
          shards: shards.length,
        });
      };
      await Promise.all(shards.map(tell));
    }
    db.run("UPDATE surveys SET done = max(done, ?)", round);
  }
}
