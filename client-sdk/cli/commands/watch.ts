import type { Command } from "commander";
import { join } from "../../fs/directories.ts";
import { action, type Context } from "../context.ts";
import { UsageError } from "../output.ts";

export function addWatchCommand(program: Command): void {
  program
    .command("watch")
    .description("print changes as they happen, until interrupted")
    .argument("<path>")
    .option("-r, --recursive", "with all that is below")
    .option("--cursor <cursor>", "go on after this event; --json prints each one's cursor")
    .action(action(watch));
}

async function watch(
  { fs, output, pathOf }: Context,
  operand: string,
  options: { recursive?: boolean; cursor?: string },
): Promise<void> {
  const watched = pathOf(operand);
  const watcher = fs.watch(watched, options);
  const start = await watcher.ready.catch((error: unknown) => {
    if (Object(error).code !== "ERR_INVALID_ARG_VALUE") throw error;
    throw new UsageError("the cursor is not from a watch of this path, or -r differs");
  });
  output.announce({ ready: true, path: watched, cursor: start }, `Watching ${watched}`);
  for await (const { eventType, filename, isSelf, cursor } of watcher) {
    const path = isSelf || filename === null ? watched : join(watched, filename);
    await output.result({ eventType, path, filename, isSelf, cursor }, [`${eventType} ${path}`]);
  }
}
