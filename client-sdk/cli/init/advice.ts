/** All that `durafs init` has to say to a project. */
import { randomBytes } from "node:crypto";
import { type Config, type Format, findConfig, formatOf, readConfig } from "./config.ts";
import { configSteps, newConfigStep, type Step } from "./config-steps.ts";
import { COMPATIBILITY_DATE, type Needs, needsOf } from "./needs.ts";

export interface InitOptions {
  config?: string;
  format?: Format;
  env?: string;
}

export interface Advice {
  /** The file that was read, if there is one. */
  config: string | null;
  summary: string;
  steps: Step[];
  notes: string[];
}

const ENTRY = JSON.stringify("durafs/worker");
const NEW_PROJECT = {
  name: "my-worker",
  main: "worker.js",
  compatibility_date: COMPATIBILITY_DATE,
};

export function adviceFor(options: InitOptions): Advice {
  const file = options.config ?? findConfig(options.format);
  return file === undefined ? forNewProject(options) : forProject(readConfig(file), options);
}

function forNewProject({ format, env }: InitOptions): Advice {
  const needs = needsOf(NEW_PROJECT, env);
  const configs = (format ? [format] : (["jsonc", "toml"] as const)).map((it, at) =>
    newConfigStep(it, NEW_PROJECT, needs, at === 0 ? "Create" : "Or else create"),
  );
  return {
    config: null,
    summary: "There is no wrangler config here or in a folder above, so this starts a new Worker.",
    steps: [...configs, ...otherSteps(NEW_PROJECT.main, needs, "")],
    notes: ["For a project elsewhere, run this in its folder, or name its config with --config."],
  };
}

function forProject(config: Config, options: InitOptions): Advice {
  const { file, settings } = config;
  const { format = formatOf(file), env } = options;
  const needs = needsOf(settings, env);
  const shown = format === formatOf(file) ? config : { ...config, file: `wrangler.${format}` };
  const steps = configSteps(shown, format, needs);

  const notes: string[] = [];
  if (shown !== config) notes.push(`These lines are for ${file} once it is ${shown.file}.`);
  const environments = Object.keys(settings.env ?? {}).join(", ");
  if (environments && env === undefined) {
    notes.push(`An environment inherits no bucket. Run this with --env for each: ${environments}.`);
  }
  if (!needs.bucket) {
    const lack = steps.length > 0 ? "but its config needs more" : "and there is nothing to add";
    return { config: file, summary: `${file} has durafs already, ${lack}.`, steps, notes };
  }

  const main = (env && settings.env?.[env]?.main) || settings.main;
  const flags = [options.config && ["--config", file], env && ["--env", env]].flatMap(
    (it) => it || [],
  );
  steps.push(...otherSteps(main, needs, flags.map((word) => ` ${quoted(word)}`).join("")));
  return { config: file, summary: `To add durafs to the Worker of ${file}:`, steps, notes };
}

function otherSteps(main: string | undefined, needs: Needs, flags: string): Step[] {
  return [
    {
      instruction: `Work this into ${main ?? "the Worker's main module"}:`,
      text: codeOf(needs, /\.[cm]?tsx?$/.test(main ?? "")),
    },
    {
      instruction: "For `wrangler dev`, add the secret to .dev.vars, or to .env if you use that:",
      text: `DURAFS_SECRET=${randomBytes(24).toString("hex")}`,
    },
    {
      instruction: "To deploy, create the bucket, and set another long random secret:",
      text: `npx wrangler r2 bucket create ${needs.bucket}\nnpx wrangler secret put DURAFS_SECRET${flags}`,
    },
  ];
}

function codeOf({ aliases }: Needs, isTypeScript: boolean): string {
  const renamed = aliases.map(([name, alias]) => `export { ${name} as ${alias} } from ${ENTRY};\n`);
  return `import { createHandler, openVolume } from ${ENTRY};

// The object classes.
export * from ${ENTRY};
${renamed.join("")}
// The console, the HTTP API and WebDAV. Only these and links need the secret.
const files = createHandler({ basePath: "/files" });

export default {
  async fetch(request, env, context) {
    if (new URL(request.url).pathname.startsWith("/files")) {
      return files.fetch(request, env, context);
    }
    const fs = await openVolume(env);
    await fs.writeFile("/hello.txt", "Hello from durafs");
    return new Response(await fs.readFile("/hello.txt", "utf8"));
  },
}${isTypeScript ? " satisfies ExportedHandler<Env>; // `npx wrangler types` declares Env." : ";"}`;
}

/** A word as a shell has to be given it. */
function quoted(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
