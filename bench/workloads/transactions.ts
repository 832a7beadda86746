import assert from "node:assert/strict";
import { Semaphore } from "../../client-sdk/concurrency/semaphore.ts";
import type { Transaction } from "../../client-sdk/public.ts";
import type { FsError } from "../../protocol/model/errors.ts";
import { KiB } from "../../protocol/model/limits.ts";
import { bytes, type Random, seeded } from "../../test/support/random.ts";
import { measureCalls } from "../measure.ts";
import { present } from "../present.ts";
import type { Client, Row, Subject, Workload } from "../types.ts";

const CLIENTS = 10;
const APPENDED = bytes(KiB);

interface Shape {
  prepare(fs: Client): Promise<void>;
  /** Draws one transaction, which does the same on every run. */
  draw(random: Random): (tx: Transaction) => Promise<void>;
  check(fs: Client, commits: number): Promise<void>;
}

/** Every file is its first contents and some appends, or has been deleted. */
function fileSet(paths: string[], size: number) {
  const first = bytes(size);
  const expectWhole = (data: Uint8Array) => {
    assert.equal(Buffer.compare(data.subarray(0, size), first), 0);
    assert.equal(data.length % KiB, 0);
  };
  const read = (fs: Pick<Client, "readFile">, path: string) =>
    fs.readFile(path).then(expectWhole, (error: FsError) => {
      if (error.code !== "ENOENT") throw error;
      return "absent";
    });
  const forEach = (work: (path: string) => Promise<unknown>) => {
    const turns = new Semaphore(16);
    return Promise.all(paths.map((path) => turns.run(() => work(path))));
  };
  return {
    first,
    read,
    async prepare(fs: Client) {
      for (const directory of new Set(paths.map((path) => path.replace(/\/\w+$/, "")))) {
        await fs.mkdir(directory, { recursive: true });
      }
      await forEach((path) => fs.writeFile(path, first));
    },
    check: async (fs: Client) => void (await forEach((path) => read(fs, path))),
  };
}

const names = (count: number, name: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => name(index));

const MAIL = names(2000, (index) => `/mail/m${index}`);
const mail = fileSet(MAIL, 16 * KiB);
const SERVED = names(1000, (index) => `/files/d${index % 50}/f${index}`);
const served = fileSet(SERVED, 128 * KiB);

const SHAPES: Record<string, Shape> = {
  varmail: {
    ...mail,
    draw({ pick }) {
      const next = () => pick(MAIL);
      const [deleted, created, answered, opened] = [next(), next(), next(), next()];
      return async (tx) => {
        await tx.rm(deleted, { force: true });
        await tx.writeFile(created, mail.first);
        if (!(await mail.read(tx, answered))) await tx.appendFile(answered, APPENDED);
        await mail.read(tx, opened);
      };
    },
  },
  fileserver: {
    ...served,
    draw({ pick }) {
      const next = () => pick(SERVED);
      const [created, extended, opened, deleted, looked] = [next(), next(), next(), next(), next()];
      const unlessAbsent = (error: FsError) => assert.match(error.code, /ENOENT|ECONFLICT/);
      return async (tx) => {
        await tx.writeFile(created, served.first);
        const flag = tx.constants.O_WRONLY | tx.constants.O_APPEND;
        await tx.appendFile(extended, APPENDED, { flag }).catch(unlessAbsent);
        await served.read(tx, opened);
        await tx.rm(deleted, { force: true });
        await tx.stat(looked).catch(unlessAbsent);
      };
    },
  },
  counter: {
    prepare: (fs) => fs.writeFile("/count", new TextEncoder().encode("0")),
    draw: () => async (tx) => {
      await tx.writeFile("/count", String(Number(await tx.readFile("/count", "utf8")) + 1));
    },
    async check(fs, commits) {
      assert.equal(new TextDecoder().decode(await fs.readFile("/count")), String(commits));
    },
  },
};

async function run({ fs, connect }: Subject, name: string, locks: boolean): Promise<Row> {
  const shape = present(SHAPES[name]);
  await shape.prepare(fs);
  let [runs, commits] = [0, 0];
  const callers = Array.from({ length: CLIENTS }, (_, id) => {
    const [client, random] = [connect({}), seeded(id)];
    return async () => {
      const work = shape.draw(random);
      const counted = (tx: Transaction) => {
        runs++;
        return work(tx);
      };
      await client.transaction(counted, { locks, attempts: 1000 });
      commits++;
    };
  });
  const { "op/s": rate, ...latencies } = await measureCalls(callers);
  await shape.check(fs, commits);
  return {
    "   workload": name,
    locks: locks ? "yes" : "no",
    "commits/s": rate,
    "aborted %": ((100 * (runs - commits)) / runs).toFixed(2),
    ...latencies,
  };
}

export const transactions: Workload = {
  description: `${CLIENTS} clients, with write locks and with optimistic validation alone`,
  cases: Object.keys(SHAPES).flatMap((name) =>
    ["WebSocket, 1 shard", "WebSocket, 8 shards"].flatMap((target) =>
      [true, false].map((locks) => ({ target, run: (subject) => run(subject, name, locks) })),
    ),
  ),
};
