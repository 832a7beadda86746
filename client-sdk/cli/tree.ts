import type { Kind } from "../../protocol/model/rules.ts";
import { TaskGroup } from "../concurrency/task-group.ts";
import { join } from "../fs/directories.ts";
import { split } from "../node-api/lexical-paths.ts";
import type { Context } from "./context.ts";
import { entriesIn, statOf } from "./entries.ts";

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

const DIRECTORIES_AT_ONCE = 64;

/** A directory that cannot be read is reported, and looks empty. */
export async function readTree(
  context: Context,
  path: string,
  options: { depth: number; withFiles: boolean },
): Promise<TreeNode> {
  const tasks = new TaskGroup(DIRECTORIES_AT_ONCE, undefined);

  async function fill(node: TreeNode, depth: number): Promise<void> {
    if (node.type === "symlink") node.target = await context.fs.readlink(node.path);
    if (node.type !== "directory" || depth >= options.depth) return;
    node.children = [];
    for await (const { name, kind, stat } of entriesIn(context, node.path)) {
      const child = leaf(name, join(node.path, name), kind, stat?.size);
      node.size += child.size;
      node.files += child.files;
      if (kind !== "directory" && !options.withFiles) continue;
      node.children.push(child);
      await tasks.share(
        async () => void (await context.output.attempt(() => fill(child, depth + 1))),
      );
    }
  }

  const { kind, size } = await statOf(context, path, true);
  const root = leaf(split(path).name, path, kind, size);
  await tasks.finish(() => fill(root, 0));
  return root;
}

function leaf(name: string, path: string, type: Kind, size = 0): TreeNode {
  const isFile = type === "file";
  return { name, path, type, size: isFile ? size : 0, files: Number(isFile) };
}
