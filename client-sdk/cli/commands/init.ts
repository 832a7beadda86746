import { type Command, Option } from "commander";
import type { InitOptions } from "../init/advice.ts";
import { Output } from "../output.ts";

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("print what to add to your own Worker; it changes no file")
    .option("-c, --config <file>", "the wrangler config (default: the one that wrangler finds)")
    .option("-e, --env <name>", "one of its environments")
    .addOption(
      new Option("--format <format>", "what to print (default: the config's)").choices([
        "toml",
        "jsonc",
        "json",
      ]),
    )
    .action(init);
}

async function init(flags: Omit<InitOptions, "format"> & { format?: string }, command: Command) {
  // No other command needs a TOML parser, so none waits for it to load.
  const { adviceFor } = await import("../init/advice.ts");
  const { format, ...others } = flags;
  const advice = adviceFor(
    format ? { ...others, format: format === "toml" ? format : "jsonc" } : others,
  );
  const steps = advice.steps.flatMap(({ instruction, text }) => [
    ...["", instruction, ""],
    ...text.split("\n").map((line) => line && `    ${line}`),
  ]);
  const lines = [advice.summary, ...steps, ...advice.notes.flatMap((note) => ["", note])];
  await new Output(command.optsWithGlobals()).result(advice, lines);
}
