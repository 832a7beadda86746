/** The buckets' objects, as JSON, and with upload times on the test's clock. */
import { clock } from "./clock.ts";
import { failIfPlanned } from "./faults.ts";
import { fromJson, toJson } from "./tables.ts";

const BINDINGS = ["DURAFS_BUCKET", "FILES", "SPARE"];
const METHODS_WITH_OBJECTS = ["head", "get", "list", "put"];

/** By version. R2 stamps an object itself, with the real time. */
const uploadTimes = new Map<string, number>();

export async function dumpBuckets(env) {
  const buckets = {};
  for (const binding of BINDINGS) {
    buckets[binding] = [];
    for (const { key } of (await env[binding].list()).objects) {
      const object = await env[binding].get(key);
      const { httpMetadata, customMetadata, checksums } = object;
      buckets[binding].push({
        key,
        uploaded: uploadTimeOf(object),
        options: { httpMetadata, customMetadata, sha256: checksums.toJSON().sha256 },
        body: toJson(await object.arrayBuffer()),
      });
    }
  }
  return buckets;
}

export async function restoreBuckets(env, buckets) {
  for (const [binding, objects] of Object.entries(buckets)) {
    for (const { key, uploaded, options, body } of objects) {
      const { version } = await env[binding].put(key, fromJson(body), options);
      uploadTimes.set(version, uploaded);
    }
  }
}

export function withDatedBuckets(env) {
  return { ...env, ...Object.fromEntries(BINDINGS.map((name) => [name, dated(env[name], name)])) };
}

function dated(bucket, binding: string) {
  const call = async (method, args) => {
    const result = await bucket[method](...args);
    for (const object of result?.objects ?? (result ? [result] : [])) {
      Object.defineProperty(object, "uploaded", { value: new Date(uploadTimeOf(object)) });
    }
    failIfPlanned(`${binding}.${method}`, "after", args);
    return result;
  };
  return new Proxy(bucket, {
    get(_, name) {
      if (METHODS_WITH_OBJECTS.includes(name)) return (...args) => call(name, args);
      return typeof bucket[name] === "function" ? bucket[name].bind(bucket) : bucket[name];
    },
  });
}

function uploadTimeOf({ version }) {
  if (!uploadTimes.has(version)) uploadTimes.set(version, clock.now);
  return uploadTimes.get(version);
}
