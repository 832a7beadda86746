import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { onTestFinished, vi } from "vitest";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { shardStub, volumeStub } from "../../durable-objects/platform/stubs.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { FRAME_CONTENT_TYPE } from "../../protocol/wire/endpoints.ts";
import { decodeFrame } from "../../protocol/wire/frame.ts";
import worker from "../../src/index.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { adminOf } from "../support/admin.ts";
import { times } from "../support/data.ts";

export const admin = adminOf("https://durafs.test", (url, init) =>
  worker.fetch(new Request(url, init), env),
);

/** The `FileSystem` that the Worker itself uses: over stubs, with no HTTP between. */
export async function inWorker(volume: string, { scope = WHOLE_VOLUME, bindings = env } = {}) {
  return new FileSystem(await openSession(new VolumeLink(bindings, volume, scope)));
}

/** A new volume, a client of it, and ways to look behind its back. */
export async function newVolume(shards = 1) {
  const name = await admin.createVolume(shards);
  const { ref } = await volumeStub(env, name).describe();
  const stubs = () => times(shards, (index) => shardStub(env, ref, index));
  return {
    name,
    ref,
    fs: await inWorker(name),
    stubs,
    fsck: (options?: object) => admin.fsck(name, options),
    keys: async () => (await env.DURAFS_BUCKET.list({ prefix: ref.id })).objects.map((o) => o.key),

    /** Runs a query on every shard, and joins the rows. */
    async sql(query: string, ...values: unknown[]) {
      const run = (_, { storage }) => storage.sql.exec(query, ...values).toArray();
      return (await Promise.all(stubs().map((stub) => runInDurableObject(stub, run)))).flat();
    },

    /** Moves the clock on, and rings the alarms until none is due. */
    async pass(ms: number) {
      vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + ms, shouldAdvanceTime: true });
      onTestFinished(() => void vi.useRealTimers());
      for (const stub of [...stubs(), volumeStub(env, name)]) {
        // Work that is due at once has its alarm set for the next millisecond.
        const isDue = async () => ((await alarmOf(stub)) ?? Infinity) <= Date.now() + 1;
        while (await isDue()) await runDurableObjectAlarm(stub);
      }
    },
  };
}

export function alarmOf(stub: DurableObjectStub) {
  return runInDurableObject(stub, (_, { storage }) => storage.getAlarm());
}

/** Sends one frame by hand, and gives the replies by id. */
export async function exchange(volume: string, frame: Uint8Array, endpoint = "shards/0") {
  const response = await admin.request("POST", `/v1/volumes/${volume}/${endpoint}`, {
    headers: { "Content-Type": FRAME_CONTENT_TYPE },
    body: frame,
  });
  const replies = decodeFrame(new Uint8Array(await response.arrayBuffer()));
  return Object.fromEntries(replies.map(({ id, body }) => [id, body]));
}

/** The rows that every object of this isolate reads and writes during a call. */
export async function rowsOf(volume, call: () => Promise<unknown>) {
  const sql = await runInDurableObject(volume.stubs()[0], (_, { storage }) => storage.sql);
  const exec = vi.spyOn(Object.getPrototypeOf(sql), "exec");
  await call();
  const total = (field) => exec.mock.results.reduce((sum, { value }) => sum + value[field], 0);
  const rows = { read: total("rowsRead"), written: total("rowsWritten") };
  exec.mockRestore();
  return rows;
}
