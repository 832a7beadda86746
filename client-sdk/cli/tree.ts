import type { Kind } from "../../protocol/model/rules.ts";
import { inParallel } from "../concurrency/task-group.ts";
import { join } from "../fs/directories.ts";
import { split } from "../node-api/lexical-paths.ts";
import type { Context } from "./context.ts";
import { listingsIn, statOf } from "./entries.ts";

export interface TreeNode {
  name: string;
  path: string;
  type: Kind;
  /** For a directory, these two count the files that are straight in it. */
  size: number;
  files: number;
  target?: string;
  children?: TreeNode[];
}

const SYMLINKS_AT_ONCE = 256;

/** A directory that cannot be read is reported, and looks empty. */
export async function readTree(
  context: Context,
  path: string,
  options: { depth?: number | undefined; withFiles: boolean },
): Promise<TreeNode> {
  const { depth, withFiles } = options;
  const { kind, size } = await statOf(context, path, true);
  const root = leaf(split(path).name, path, kind, size);
  if (kind !== "directory") return root;

  root.children = [];
  const directories = new Map([["", root]]);
  const symlinks: TreeNode[] = [];
  const wants = withFiles ? "stats" : "totals";
  for await (const listing of listingsIn(context, path, { wants, depth })) {
    const node = directories.get(listing.below);
    if (!node) continue;
    node.size += listing.totals?.bytes ?? 0;
    node.files += listing.totals?.files ?? 0;
    for (const { name, kind, stat } of listing.entries) {
      const child = leaf(name, join(node.path, name), kind, stat?.size);
      node.size += child.size;
      node.files += child.files;
      if (kind !== "directory" && !withFiles) continue;
      node.children?.push(child);
      if (kind === "symlink") symlinks.push(child);
      if (kind !== "directory" || listing.depth + 1 >= (depth ?? Infinity)) continue;
      child.children = [];
      directories.set(join(listing.below, name), child);
    }
  }
  await inParallel(symlinks, SYMLINKS_AT_ONCE, async (link) => {
    await context.output.attempt(async () => {
      link.target = await context.fs.readlink(link.path);
    });
  });
  return root;
}

function leaf(name: string, path: string, type: Kind, size = 0): TreeNode {
  const isFile = type === "file";
  return { name, path, type, size: isFile ? size : 0, files: Number(isFile) };
}
