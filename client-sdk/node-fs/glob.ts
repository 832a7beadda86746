import type { FileSystem } from "../fs/file-system.ts";
import type { GlobOptions } from "../fs/glob/glob.ts";
import { toOptions } from "../node-api/arguments.ts";
import type * as sdk from "../node-api/stats.ts";
import { type Dirent, toDirent } from "./stats.ts";

type Match = string | Dirent;
export type GlobArguments = [pattern: string | readonly string[], options?: GlobOptions<Match>];

export async function* glob(fs: FileSystem, ...[pattern, options]: GlobArguments) {
  const { exclude: given, ...settings } = toOptions(options);
  const exclude =
    typeof given === "function" ? (match: string | sdk.Dirent) => given(toMatch(match)) : given;
  // The overloads of `glob` differ only in the type of a match, and `toMatch` takes either.
  const matches = fs.glob(pattern, { ...settings, exclude } as { withFileTypes?: false });
  for await (const match of matches) yield toMatch(match);
}

function toMatch(match: string | sdk.Dirent): Match {
  return typeof match === "string" ? match : toDirent(match);
}
