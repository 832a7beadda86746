/** `npm start`: the Worker on this machine, with no account and no network. */
import { fail } from "../project.ts";
import { buildIfStale } from "./build.ts";
import { readOptions, requireFreePort } from "./options.ts";
import { provideSecret } from "./secret.ts";
import { runWrangler } from "./wrangler.ts";

const options = readOptions(process.argv.slice(2));
await requireFreePort(options);
const secret = provideSecret();
buildIfStale();
const url = await runWrangler([
  `--ip=${options.ip}`,
  `--port=${options.port}`,
  `--persist-to=${options.persistTo}`,
  ...options.others,
  ...secret.wranglerArguments,
]);

const health = await fetch(`${url}/healthz`).catch(() => undefined);
if (!health?.ok) fail(`the server started, but ${url}/healthz does not answer`);

const files = `${url}/v1/volumes/default/files/`;
const loadSecret = secret.isInDevVars ? "  . ./.dev.vars && export DURAFS_SECRET\n" : "";
console.log(`durafs is running at ${url}

  Console  ${url}/
  Files    ${files}
  WebDAV   ${url}/dav/default/
  Volumes  ${url}/v1/volumes
  Data     ${options.persistTo}

Sign in with DURAFS_SECRET from ${secret.isInDevVars ? ".dev.vars" : "your environment"}:
in the console, as a Bearer token, as the SDK's \`token\`, or as the password for
any user name in a WebDAV client.

${loadSecret}  curl -H "Authorization: Bearer $DURAFS_SECRET" ${files}
  npx durafs --url ${url} status

Ctrl-C stops it.`);
