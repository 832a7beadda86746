import { afterAll, beforeAll, beforeEach, describe, expect } from "vitest";
import type { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { attributes } from "./attributes.ts";
import type { Begin } from "./begin.ts";
import { closing } from "./closing.ts";
import { concurrency } from "./concurrency.ts";
import { contents } from "./contents.ts";
import { cp } from "./cp.ts";
import { directories } from "./directories.ts";
import { glob } from "./glob.ts";
import { grep } from "./grep.ts";
import { handles } from "./handles.ts";
import { paths } from "./paths.ts";
import { pipelines } from "./pipelines.ts";
import { renames } from "./renames.ts";
import { streams } from "./streams.ts";
import { symlinks } from "./symlinks.ts";
import { transactions } from "./transactions.ts";
import { walks } from "./walks.ts";

export interface Implementation {
  createVolume(shards: number): Promise<string>;
  fsck(volume: string, options: object): Promise<string[]>;
  connect(volume: string): FileSystem | Promise<FileSystem>;
}

const TOPICS = {
  contents,
  streams,
  handles,
  directories,
  renames,
  symlinks,
  cp,
  glob,
  walks,
  grep,
  attributes,
  paths,
  concurrency,
  transactions,
  pipelines,
  closing,
};

/**
 * What every way of reaching a volume has to do, on one shard and on many. `givenUp` has the reason
 * for each test that is skipped, by the start of its title.
 */
export function contract(
  name: string,
  implementation: () => Implementation,
  { givenUp = {} as Record<string, string>, shardCounts = [1, 8] } = {},
) {
  describe.each(shardCounts)(`${name}, %i shards`, (shards) => {
    const clients: FileSystem[] = [];
    let volume: string;
    let count = 0;

    async function stranger() {
      clients.push(await implementation().connect(volume));
      return clients[clients.length - 1];
    }

    const begin: Begin = async () => {
      const fs = await stranger();
      const dir = `/test-${++count}`;
      await fs.mkdir(dir);
      return { fs, dir, stranger };
    };

    beforeAll(async () => {
      volume = await implementation().createVolume(shards);
    });

    beforeEach(({ task, skip }) => {
      for (const [title, reason] of Object.entries(givenUp))
        skip(task.name.startsWith(title), reason);
    });

    afterAll(async () => {
      await Promise.all(clients.map((fs) => fs.close()));
      expect(await implementation().fsck(volume, { deep: true })).toEqual([]);
    });

    for (const [topic, define] of Object.entries(TOPICS)) describe(topic, () => define(begin));
  });
}
