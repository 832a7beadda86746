import { once } from "node:events";
import { createServer } from "node:net";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { fail, ROOT } from "../project.ts";

export interface Options {
  ip: string;
  port: number;
  persistTo: string;
  /** For `wrangler dev`, as they were typed. */
  others: string[];
}

const OWN = {
  ip: { type: "string", default: "127.0.0.1" },
  port: { type: "string", default: "8787" },
  "persist-to": { type: "string", default: resolve(ROOT, ".wrangler/state") },
} as const;

export function readOptions(args: string[]): Options {
  const { values, tokens } = parseArgs({ args, options: OWN, strict: false, tokens: true });
  const taken = tokens.flatMap((token) => {
    if (token.kind !== "option" || !Object.hasOwn(OWN, token.name)) return [];
    if (!token.value || token.value.startsWith("--")) fail(`${token.rawName} needs a value`);
    return token.inlineValue ? [token.index] : [token.index, token.index + 1];
  });
  const port = String(values.port);
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    fail(`--port must be a number from 0 to 65535, not "${port}"`);
  }
  return {
    ip: String(values.ip),
    port: Number(port),
    // npm runs scripts in the project's root, wherever the user typed the path.
    persistTo: resolve(process.env.INIT_CWD ?? ".", String(values["persist-to"])),
    others: args.filter((_, index) => !taken.includes(index)),
  };
}

/** wrangler would find out too, but seconds later and with a page of text. */
export async function requireFreePort({ ip, port }: Options): Promise<void> {
  const probe = createServer().listen(port, ip);
  try {
    await once(probe, "listening");
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== "EADDRINUSE") fail(`cannot listen on ${ip}:${port} (${code})`);
    fail(`port ${port} is in use; stop what is there, or pick another: npm start -- --port N`);
  }
  await once(probe.close(), "close");
}
