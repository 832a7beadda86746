/** Counts what Cloudflare would bill. Locally every object shares this isolate, and so this module. */

import { DurableObject } from "cloudflare:workers";
import { present } from "../present.ts";
import type { Counts, Reading } from "./prices.ts";

type Cursor = Pick<SqlStorageCursor<never>, "rowsRead" | "rowsWritten">;
type Method<Self, Result> = (this: Self, ...args: unknown[]) => Result;

/** The exports of a Worker's module: its handler, and the classes of its objects. */
interface WorkerModule<Env> {
  default: {
    fetch(request: Request, env: Env, context: ExecutionContext): Response | Promise<Response>;
  };
}

/** These are called by an object on itself. */
const NOT_REQUESTS = ["constructor", "serviceFor", "openSockets", "closeSockets", "reasonToClose"];

const zero = (): Counts => ({
  ...{ workerRequests: 0, objectRequests: 0, messages: 0 },
  ...{ rowsRead: 0, rowsWritten: 0, classA: 0, classB: 0 },
});
let counts = zero();
let cursors: Cursor[] = [];
const databaseBytes = new Map<string, number>();
const watched = new Set<object>();
const running = new Set<object>();

/** Calls `note(this, result)` after each call of a method, unless the object has called itself. */
function watch<Self extends object, Result>(
  prototype: object,
  method: string,
  note: (self: Self, result: Result) => void,
) {
  const methods = prototype as Record<string, Method<Self, Result>>;
  const original = present(methods[method]);
  methods[method] = function (...args) {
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

const isNew = (prototype: object) => !watched.has(prototype) && watched.add(prototype);

function watchStorage(storage: DurableObjectStorage) {
  if (!isNew(Object.getPrototypeOf(storage))) return;
  watch(Object.getPrototypeOf(storage), "setAlarm", () => counts.rowsWritten++);
  watch(Object.getPrototypeOf(storage.sql), "exec", (_, cursor: Cursor) => cursors.push(cursor));
}

function watchBucket(bucket: R2Bucket) {
  const prototype: object = Object.getPrototypeOf(bucket);
  if (!isNew(prototype)) return;
  for (const method of ["put", "list"]) watch(prototype, method, () => counts.classA++);
  for (const method of ["get", "head"]) watch(prototype, method, () => counts.classB++);
}

/** The end of a socket that an object has opened to another gets messages too. */
function watchOutgoingSockets() {
  watch(WebSocket.prototype, "accept", (socket: WebSocket) =>
    socket.addEventListener("message", () => counts.messages++),
  );
}

/** Every method is watched, so a call counts whether the Worker or another object has made it. */
function watchClass(prototype: object, internal: string[]) {
  if (prototype === DurableObject.prototype || !isNew(prototype)) return;
  for (const method of Object.getOwnPropertyNames(prototype)) {
    if (internal.includes(method)) continue;
    watch(prototype, method, ({ ctx: { id, storage } }: { ctx: DurableObjectState }) => {
      counts[method === "webSocketMessage" ? "messages" : "objectRequests"]++;
      watchStorage(storage);
      databaseBytes.set(String(id), storage.sql.databaseSize);
    });
  }
  watchClass(Object.getPrototypeOf(prototype), internal);
}

/** The same Worker, with `/meter`, which gives the counts since it was last asked. */
export function metered<Binding extends string, Env extends Record<Binding, R2Bucket>>(
  worker: WorkerModule<Env>,
  bucketBinding: Binding,
  internal: string[] = [],
) {
  for (const { prototype } of Object.values(worker) as { prototype?: unknown }[]) {
    if (prototype instanceof DurableObject) watchClass(prototype, [...NOT_REQUESTS, ...internal]);
  }
  watchOutgoingSockets();
  return {
    fetch(request: Request, env: Env, context: ExecutionContext) {
      watchBucket(env[bucketBinding]);
      if (new URL(request.url).pathname !== "/meter") {
        counts.workerRequests++;
        return worker.default.fetch(request, env, context);
      }
      const reading: Reading = {
        ...counts,
        databaseBytes: databaseBytes.values().reduce((sum, bytes) => sum + bytes, 0),
      };
      for (const { rowsRead, rowsWritten } of cursors) {
        reading.rowsRead += rowsRead;
        reading.rowsWritten += rowsWritten;
      }
      [counts, cursors] = [zero(), []];
      return Response.json(reading);
    },
  };
}
