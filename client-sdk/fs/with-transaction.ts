import { wrongType } from "../node-api/arguments.ts";
import { type TransactionOptions, toTransactionSettings } from "../transaction/options.ts";
import type { FileSystem, Transaction } from "./file-system.ts";

/**
 * Makes each call of a handler one transaction. A Worker cannot share a client between requests,
 * so `fs` may be a function of the handler's arguments, whose client is closed after the call. A
 * `Request` among the arguments is cloned for each run, so its body can be read every time.
 *
 * @example
 * export default {
 *   fetch: withTransaction((request, env) => openVolume(env), async (tx, request) => {
 *     await tx.appendFile("/log", await request.text());
 *     return new Response("noted");
 *   }),
 * };
 */
export function withTransaction<Args extends unknown[], T>(
  fs: FileSystem | ((...args: Args) => FileSystem | Promise<FileSystem>),
  handler: (tx: Transaction, ...args: Args) => T | Promise<T>,
  options?: TransactionOptions,
): (...args: Args) => Promise<T> {
  if (typeof fs !== "function" && typeof fs?.transaction !== "function") {
    throw wrongType("fs", "a client, or a function that makes one", fs);
  }
  if (typeof handler !== "function") throw wrongType("handler", "a function", handler);
  toTransactionSettings(options);
  const run = (client: FileSystem, args: Args) =>
    client.transaction((tx) => handler(tx, ...(args.map(fresh) as Args)), options);

  return async (...args) => {
    if (typeof fs !== "function") return run(fs, args);
    const client = await fs(...args);
    try {
      return await run(client, args);
    } finally {
      await client.close();
    }
  };
}

function fresh(argument: unknown): unknown {
  return argument instanceof Request && argument.body ? argument.clone() : argument;
}
