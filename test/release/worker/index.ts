/**
 * The Worker, with routes below `/release/` that dump and load its storage and move its clock.
 * Alarms are kept here, and ring only when a route says so. All objects share one local isolate.
 */
import * as durafs from "../../../src/index.ts";
import { dumpBuckets, restoreBuckets, withDatedBuckets } from "./buckets.ts";
import { clock } from "./clock.ts";
import { failIfPlanned, faults } from "./faults.ts";
import { dumpTables, restoreTables } from "./tables.ts";

export * from "../../../src/index.ts";

/** These three are keyed by `<binding> <name>`. */
const alarms = new Map<string, number>();
const unrestored = new Map<string, object>();
const woken = new Set<string>();

const classes = {};

function wrap(Base, binding: string) {
  classes[binding] = class extends Base {
    constructor(ctx, env) {
      const { storage } = ctx;
      const key = `${binding} ${ctx.id.name}`;
      // The rows are in place before any code of durafs runs, as they are after a deploy.
      if (unrestored.has(key)) restoreTables(storage.sql, unrestored.get(key));
      unrestored.delete(key);
      woken.add(key);
      storage.getAlarm = async () => alarms.get(key) ?? null;
      storage.setAlarm = async (time) => void alarms.set(key, Number(time));
      storage.deleteAlarm = async () => void alarms.delete(key);
      super(ctx, withDatedBuckets(env));
    }

    dumpForTest() {
      return dumpTables(this.ctx.storage.sql);
    }

    ringForTest(scheduledTime: number) {
      return this.alarm({ scheduledTime, retryCount: 0, isRetry: false });
    }
  };
  return classes[binding];
}

export const CatalogObject = wrap(durafs.CatalogObject, "DURAFS_CATALOG");
export const CoordinatorObject = wrap(durafs.CoordinatorObject, "DURAFS_COORDINATOR");
export const MountObject = wrap(durafs.MountObject, "DURAFS_MOUNT");
export const ScratchObject = wrap(durafs.ScratchObject, "DURAFS_SCRATCH");
export const ShardObject = wrap(durafs.ShardObject, "DURAFS_SHARD");
export const VolumeObject = wrap(durafs.VolumeObject, "DURAFS_VOLUME");

function stubOf(env, key: string) {
  const [binding, name] = key.split(" ");
  return env[binding].getByName(name);
}

const routes = {
  async load(env, { now, objects = [], buckets = {} }) {
    clock.now = now;
    for (const { object, alarm, ...database } of objects) {
      unrestored.set(object, database);
      if (alarm !== null) alarms.set(object, alarm);
    }
    await restoreBuckets(env, buckets);
  },

  /** Gives the objects that have woken since the last time, and silences their alarms. */
  async takeObjects(env) {
    const objects = [];
    for (const object of [...woken].sort()) {
      const database = await stubOf(env, object).dumpForTest();
      if (database.schema.length > 0)
        objects.push({ object, alarm: alarms.get(object) ?? null, ...database });
    }
    woken.clear();
    alarms.clear();
    return objects;
  },

  dumpObject: (env, { object }) => stubOf(env, object).dumpForTest(),
  dumpBuckets,

  async putObject(env, { binding, key, text }) {
    await withDatedBuckets(env)[binding].put(key, text);
  },

  skip(_, { ms }) {
    clock.now += ms;
    return clock.now;
  },

  /** Moves the clock to the next alarms and rings them. With none by `until`, it gives false. */
  async ring(env, { until }) {
    clock.now = Math.max(clock.now, Math.min(until, ...alarms.values()));
    const due = [...alarms].filter(([, time]) => time <= clock.now);
    for (const [key] of due) alarms.delete(key);
    await Promise.all(due.map(([key, time]) => stubOf(env, key).ringForTest(time)));
    return due.length > 0;
  },

  planFaults(_, planned) {
    faults.splice(0, Infinity, ...planned);
    for (const { call } of planned) {
      const [binding, method] = call.split(".");
      const prototype = classes[binding]?.prototype;
      if (!prototype || Object.hasOwn(prototype, method)) continue;
      const original = prototype[method];
      prototype[method] = async function (...args) {
        failIfPlanned(call, "before", args);
        const result = await original.apply(this, args);
        failIfPlanned(call, "after", args);
        return result;
      };
    }
  },
};

export default {
  async fetch(request, env, ctx) {
    const route = routes[new URL(request.url).pathname.match(/^\/release\/(\w+)$/)?.[1]];
    if (route) return Response.json((await route(env, await request.json())) ?? null);
    // No two changes have the same time, so a mix-up of times shows.
    clock.now++;
    return durafs.default.fetch(request, withDatedBuckets(env), ctx);
  },
};
