import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import * as v from "valibot";
import { TOKEN } from "../../protocol/wire/endpoints.ts";
import type { Target } from "./target.ts";
import { requireSuccess, type Wrangler } from "./wrangler.ts";

const NAME = "DURAFS_SECRET";
const OWNER_ONLY = 0o600;

const secretList = v.pipe(v.string(), v.parseJson(), v.array(v.object({ name: v.string() })));

/** Sets the secret if Cloudflare says that the Worker has none, and tells what it did. */
export function provideSecret(wrangler: Wrangler, target: Target, given?: string): string {
  if (hasSecret(wrangler)) {
    return `Kept the Worker's ${NAME}${given ? ", and ignored the one in your environment" : ""}.`;
  }
  const input = given ?? keptSecret(target.secretFile);
  requireSuccess(wrangler(["secret", "put", NAME], { input }), `set ${NAME}`);
  if (given) return `Set ${NAME} to the one in your environment.`;
  return `Set ${NAME} to the one in ${target.secretFile}. Keep it safe: Cloudflare cannot show it.`;
}

/** Nothing, if the text is blank. */
export function usableSecret(text: string | undefined, where: string): string | undefined {
  const secret = text?.trim() || undefined;
  if (secret && !TOKEN.test(secret)) throw new Error(`${NAME} in ${where} must be printable ASCII`);
  return secret;
}

function hasSecret(wrangler: Wrangler): boolean {
  const listing = wrangler(["secret", "list", "--format=json"]);
  requireSuccess(listing, `list the Worker's secrets, so ${NAME} was left alone`);
  const { success, output } = v.safeParse(secretList, listing.stdout);
  if (success) return output.some(({ name }) => name === NAME);
  throw new Error(`wrangler's list of secrets is unreadable, so ${NAME} was left alone`);
}

/** On disk before it is sent, and never overwritten: a send that fails may have arrived. */
function keptSecret(file: string): string {
  if (!existsSync(file)) {
    const line = `${randomBytes(24).toString("hex")}\n`;
    writeFileSync(file, line, { flag: "wx", mode: OWNER_ONLY, flush: true });
  }
  const secret = usableSecret(readFileSync(file, "utf8"), file);
  if (!secret) throw new Error(`${file} is empty; put a secret in it, or remove it`);
  return secret;
}
