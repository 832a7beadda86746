/** Counts what Cloudflare would bill. Locally every object shares this isolate, and so this module. */
import { DurableObject } from "cloudflare:workers";
import type { Counts } from "./prices.ts";

/** These are called by an object on itself. */
const NOT_REQUESTS = ["constructor", "serviceFor", "openSockets", "closeSockets", "reasonToClose"];

const zero = (): Counts => ({
  ...{ workerRequests: 0, objectRequests: 0, messages: 0 },
  ...{ rowsRead: 0, rowsWritten: 0, classA: 0, classB: 0 },
});
let counts = zero();
let cursors = [];
const databaseBytes = new Map<string, number>();
const watched = new Set<object>();
const running = new Set<object>();

/** Calls `note(this, result)` after each call of a method, unless the object has called itself. */
function watch(prototype, method: string, note) {
  const original = prototype[method];
  prototype[method] = function (...args) {
    if (running.has(this)) return original.apply(this, args);
    running.add(this);
    try {
      const result = original.apply(this, args);
      note(this, result);
      return result;
    } finally {
      running.delete(this);
    }
  };
}

const isNew = (prototype) => !watched.has(prototype) && watched.add(prototype);

function watchStorage(storage) {
  if (!isNew(Object.getPrototypeOf(storage))) return;
  watch(Object.getPrototypeOf(storage), "setAlarm", () => counts.rowsWritten++);
  watch(Object.getPrototypeOf(storage.sql), "exec", (_, cursor) => cursors.push(cursor));
}

function watchBucket(bucket) {
  const prototype = Object.getPrototypeOf(bucket);
  if (!isNew(prototype)) return;
  for (const method of ["put", "list"]) watch(prototype, method, () => counts.classA++);
  for (const method of ["get", "head"]) watch(prototype, method, () => counts.classB++);
}

function watchClass(prototype, internal: string[]) {
  if (prototype === DurableObject.prototype || !isNew(prototype)) return;
  for (const method of Object.getOwnPropertyNames(prototype)) {
    if (internal.includes(method)) continue;
    watch(prototype, method, ({ ctx: { id, storage } }) => {
      counts[method === "webSocketMessage" ? "messages" : "objectRequests"]++;
      watchStorage(storage);
      databaseBytes.set(String(id), storage.sql.databaseSize);
    });
  }
  watchClass(Object.getPrototypeOf(prototype), internal);
}

/** The same Worker, with `/meter`, which gives the counts since it was last asked. */
export function metered(worker, bucketBinding: string, internal: string[] = []) {
  for (const { prototype } of Object.values(worker)) {
    if (prototype instanceof DurableObject) watchClass(prototype, [...NOT_REQUESTS, ...internal]);
  }
  return {
    fetch(request: Request, env, context) {
      watchBucket(env[bucketBinding]);
      if (new URL(request.url).pathname !== "/meter") {
        counts.workerRequests++;
        return worker.default.fetch(request, env, context);
      }
      const reading = { ...counts, databaseBytes: Math.max(0, ...databaseBytes.values()) };
      for (const { rowsRead, rowsWritten } of cursors) {
        reading.rowsRead += rowsRead;
        reading.rowsWritten += rowsWritten;
      }
      [counts, cursors] = [zero(), []];
      return Response.json(reading);
    },
  };
}
