#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { addAccessCommands } from "./commands/access.ts";
import { addChangeCommands } from "./commands/changes.ts";
import { addFindCommand } from "./commands/find.ts";
import { addGrepCommand } from "./commands/grep.ts";
import { addInitCommand } from "./commands/init.ts";
import { addListingCommands } from "./commands/listings.ts";
import { addMountCommands } from "./commands/mounts.ts";
import { addTransferCommands } from "./commands/transfers.ts";
import { addVolumeCommands } from "./commands/volumes.ts";
import { addWatchCommand } from "./commands/watch.ts";
import { escapeText, Output, USAGE_STATUS } from "./output.ts";
import { dieOf } from "./signals.ts";

const ABOUT = `
The token comes from DURAFS_TOKEN, or else DURAFS_SECRET. A relative path in a
volume starts at the token's folder.

Exit status: 0 for success, 1 if anything failed, 2 for wrong usage.`;

const manifest = new URL(import.meta.resolve("durafs/package.json"));

const program = new Command("durafs")
  .description("Files, volumes and tokens on a durafs server.")
  .version(JSON.parse(readFileSync(manifest, "utf8")).version)
  .option("--url <url>", "the server (default: DURAFS_URL, or http://127.0.0.1:8787)")
  .option("--volume <name>", "the volume (default: DURAFS_VOLUME, or the token's)")
  .option("--json", "print JSON")
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({
    outputError: (text, write) => write(text.split("\n").map(escapeText).join("\n")),
  })
  .addHelpText("after", ABOUT)
  .exitOverride();

addListingCommands(program);
addFindCommand(program);
addGrepCommand(program);
addWatchCommand(program);
addTransferCommands(program);
addChangeCommands(program);
addAccessCommands(program);
addVolumeCommands(program);
addMountCommands(program);
addInitCommand(program);

for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, dieOf);
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") dieOf("SIGPIPE");
  new Output(program.opts()).fail(error);
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode && USAGE_STATUS;
  else new Output(program.opts()).fail(error);
}
