import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { TOKEN } from "../../protocol/wire/endpoints.ts";
import { fail, ROOT } from "../project.ts";

const DEV_VARS = join(ROOT, ".dev.vars");
const OWNER_ONLY = 0o600;

export interface Secret {
  isInDevVars: boolean;
  /** What makes `wrangler dev` use it. */
  wranglerArguments: string[];
}

/** From the environment, else from `.dev.vars`, else made up and kept there. */
export function provideSecret(devVars = DEV_VARS): Secret {
  const given = process.env.DURAFS_SECRET?.trim();
  if (given) {
    requireUsable(given, "the environment");
    // A later file wins, and the rest of .dev.vars still applies.
    const files = [devVars, temporaryEnvFile(given)].filter(existsSync);
    return { isInDevVars: false, wranglerArguments: files.map((f) => `--env-file=${f}`) };
  }
  const text = existsSync(devVars) ? readText(devVars) : "";
  const stored = parseEnv(text).DURAFS_SECRET?.trim();
  if (stored) requireUsable(stored, ".dev.vars");
  else generateAfter(devVars, text);
  return { isInDevVars: true, wranglerArguments: [] };
}

/** Without its byte-order mark, which `parseEnv` would take for a part of the first name. */
function readText(devVars: string): string {
  const bytes = readFileSync(devVars);
  if (!isUtf8(bytes) || bytes.includes(0)) fail(".dev.vars is not UTF-8: save it as that");
  return new TextDecoder().decode(bytes);
}

function requireUsable(secret: string, where: string): void {
  if (!TOKEN.test(secret)) fail(`DURAFS_SECRET in ${where} must be printable ASCII`);
}

function generateAfter(devVars: string, text: string): void {
  const lineBreak = text === "" || text.endsWith("\n") ? "" : "\n";
  if (existsSync(devVars)) chmodSync(devVars, OWNER_ONLY);
  const line = `DURAFS_SECRET=${randomBytes(24).toString("hex")}\n`;
  appendFileSync(devVars, lineBreak + line, { mode: OWNER_ONLY });
}

/** `--var` would show the secret in `ps`. wrangler reads this again on each reload, so it stays. */
function temporaryEnvFile(secret: string): string {
  const line = `DURAFS_SECRET=${quoted(secret)}\n`;
  const directory = mkdtempSync(join(tmpdir(), "durafs-secret-"));
  process.once("exit", () => rmSync(directory, { recursive: true, force: true }));
  const file = join(directory, "env");
  writeFileSync(file, line, { mode: OWNER_ONLY });
  return file;
}

/** The format has no escape for a quote. It expands `$`, and `\n` or `\r` in double quotes. */
function quoted(value: string): string {
  const quotes = /\\[nr]/.test(value) ? ["'", "`"] : ["'", "`", '"'];
  const quote = quotes.find((mark) => !value.includes(mark));
  if (!quote) fail("DURAFS_SECRET has more kinds of quote than wrangler can be given");
  return quote + value.replaceAll("$", "\\$") + quote;
}
