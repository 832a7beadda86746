import { lstat } from "node:fs/promises";
import { posix } from "node:path";
import { IN_VOLUME, nonEmpty } from "./context.ts";
import { UsageError } from "./output.ts";

/**
 * Guards the commands that work only inside the volume. A user who prefixes only some operands with
 * `durafs:` may mean the others as local paths, and would lose the volume's files of those names.
 */
export async function refuseLocalOperands(command: string, operands: string[]): Promise<void> {
  const unmarked = operands.filter((operand) => !operand.startsWith(IN_VOLUME)).map(nonEmpty);
  if (unmarked.length === operands.length) return;
  for (const operand of unmarked) {
    if (!(await looksLocal(operand))) continue;
    const fault = `'${operand}' looks local, but ${command} works only inside the volume`;
    const advice = `use get to download and put to upload, or write ${IN_VOLUME}${operand}`;
    throw new UsageError(`${fault}: ${advice}`);
  }
}

async function looksLocal(path: string): Promise<boolean> {
  if (!path.startsWith("/") || (await isOnDisk(path))) return true;
  const parent = posix.dirname(posix.normalize(path));
  return parent !== "/" && isOnDisk(parent);
}

function isOnDisk(path: string): Promise<boolean> {
  return lstat(path).then(
    () => true,
    (error: unknown) => Object(error).code === "EACCES",
  );
}
