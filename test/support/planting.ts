import { dirname, join } from "node:path";

/** A value is a file's text, `-> target` for a symlink, or null for a directory. */
export async function plant(fs, root: string, tree: Record<string, string | null>) {
  for (const [name, value] of Object.entries(tree)) {
    const path = join(root, name);
    await fs.mkdir(value === null ? path : dirname(path), { recursive: true });
    if (value?.startsWith("-> ")) await fs.symlink(value.slice(3), path);
    else if (value !== null) await fs.writeFile(path, value);
  }
}

/** The inverse of `plant`. It names a directory only if that is empty. */
export async function survey(fs, root: string, below = "") {
  const entries = await fs.readdir(join(root, below), { withFileTypes: true });
  const tree = entries.length === 0 && below ? { [below]: null } : {};
  for (const entry of entries) {
    const [name, path] = [join(below, entry.name), join(root, below, entry.name)];
    if (entry.isDirectory()) Object.assign(tree, await survey(fs, root, name));
    else if (entry.isSymbolicLink()) tree[name] = `-> ${await fs.readlink(path)}`;
    else tree[name] = await fs.readFile(path, "utf8");
  }
  return tree;
}
