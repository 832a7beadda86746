/** What each call should do, on a plain tree in memory. It shares no code with the filesystem. */
import type { Model } from "./checker.ts";
import { cut, describeRuns, overwrite, type Runs, sizeOf, tidy } from "./runs.ts";

export interface Operation {
  /** Unique in its history. It also names what the call makes: an inode, a version or a handle. */
  id: number;
  op: keyof typeof RULES | "transaction";
  path?: string;
  to?: string;
  /** The `open` whose handle to use in place of a path. */
  handle?: number;
  /** The `etag` call whose result has to match. */
  ifMatch?: number;
  offset?: number;
  length?: number;
  /** A transaction's calls, whether its function throws after them, and its options. */
  steps?: Operation[];
  throws?: boolean;
  options?: object;
}

export interface Node {
  kind: "directory" | "file" | "symlink";
  inode: number;
  version: number;
  runs: Runs;
  xattr?: number;
}

export interface Tree {
  /** By path. The root's is empty. */
  nodes: ReadonlyMap<string, Node>;
  /** The inode or version that each `open` or `etag` saw. */
  seen: Readonly<Record<number, number>>;
}

export const byteOf = (id: number) => 1 + (id % 255);
const parentOf = (path: string) => path.slice(0, path.lastIndexOf("/"));
const isBelow = (path: string, top: string) => path.startsWith(`${top}/`);

class Refusal {
  code: string;
  constructor(code: string) {
    this.code = code;
  }
}

function refuse(code: string): never {
  throw new Refusal(code);
}

/** What has the name, if anything, given that the way to it is open. */
function lookUp(tree: Tree, path: string): Node | undefined {
  if (path !== "" && existing(tree, parentOf(path)).kind !== "directory") refuse("ENOTDIR");
  return tree.nodes.get(path);
}

const existing = (tree: Tree, path: string) => lookUp(tree, path) ?? refuse("ENOENT");
const notDirectory = (node?: Node) => (node?.kind === "directory" ? refuse("EISDIR") : node);
const isEmpty = ({ nodes }: Tree, top: string) => !nodes.keys().some((path) => isBelow(path, top));

function withNode(tree: Tree, path: string, node: Node): Tree {
  return { ...tree, nodes: new Map(tree.nodes).set(path, node) };
}

function without(tree: Tree, top: string): Tree {
  const kept = tree.nodes.entries().filter(([path]) => path !== top && !isBelow(path, top));
  return { ...tree, nodes: new Map(kept) };
}

function create(tree: Tree, { id, path }: Operation, kind: Node["kind"], runs: Runs = []): Tree {
  if (lookUp(tree, path)) refuse("EEXIST");
  return withNode(tree, path, { kind, inode: id, version: id, runs });
}

function edit(tree: Tree, call: Operation, mayCreate: boolean, change: (runs: Runs) => Runs): Tree {
  const file = notDirectory((mayCreate ? lookUp : existing)(tree, call.path));
  if (call.ifMatch && file?.version !== tree.seen[call.ifMatch]) refuse("EPRECONDITION");
  if (!file) return create(tree, call, "file", change([]));
  return withNode(tree, call.path, { ...file, version: call.id, runs: tidy(change(file.runs)) });
}

function rename(tree: Tree, { path: from, to }: Operation): Tree {
  const [moved, replaced] = [lookUp(tree, from), lookUp(tree, to)];
  if (!moved) refuse("ENOENT");
  if (from === to) return { ...tree };
  if (isBelow(to, from)) refuse("EINVAL");
  if (isBelow(from, to)) refuse("ENOTEMPTY");
  if (moved.kind !== "directory") notDirectory(replaced);
  else if (replaced && replaced.kind !== "directory") refuse("ENOTDIR");
  if (!isEmpty(tree, to)) refuse("ENOTEMPTY");
  const renamed = (path: string) =>
    path === from || isBelow(path, from) ? to + path.slice(from.length) : path;
  const nodes = without(tree, to).nodes.entries();
  return { ...tree, nodes: new Map(nodes.map(([path, node]) => [renamed(path), node])) };
}

function makeDirectories(before: Tree, { id, path }: Operation): Tree | string {
  let tree = before;
  for (const { index } of `${path}/`.matchAll(/(?!^)\//g)) {
    const level = path.slice(0, index);
    const found = lookUp(tree, level);
    if (!found || (level === path && found.kind !== "directory")) {
      tree = create(tree, { id: id + index / 1000, op: "mkdir", path: level }, "directory");
    }
  }
  return tree === before ? "there already" : tree;
}

const filled = ({ id, length }: Operation): Runs => [[byteOf(id), length]];
const noting = (tree: Tree, id: number, what: number) => ({
  ...tree,
  seen: { ...tree.seen, [id]: what },
});

/** A rule gives the new tree, or else what a read returns. */
const RULES = {
  mkdir: (tree, call) => create(tree, call, "directory"),
  mkdirs: makeDirectories,
  symlink: (tree, call) => create(tree, call, "symlink"),
  create: (tree, call) => create(tree, call, "file", filled(call)),
  replace: (tree, call) => edit(tree, call, true, () => filled(call)),
  append: (tree, call) => edit(tree, call, true, (runs) => [...runs, ...filled(call)]),
  patch: (tree, call) =>
    edit(tree, call, false, (runs) => overwrite(runs, call.offset, byteOf(call.id), call.length)),
  truncate: (tree, call) => edit(tree, call, false, (runs) => cut(runs, 0, call.length)),
  setxattr: (tree, { id, path }) => withNode(tree, path, { ...existing(tree, path), xattr: id }),
  rename,
  unlink: (tree, { path }) => notDirectory(existing(tree, path)) && without(tree, path),
  remove: (tree, { path }) => existing(tree, path) && without(tree, path),
  rmdir(tree, { path }) {
    if (existing(tree, path).kind !== "directory") refuse("ENOTDIR");
    return isEmpty(tree, path) ? without(tree, path) : refuse("ENOTEMPTY");
  },
  open: (tree, { id, path }) => noting(tree, id, notDirectory(existing(tree, path)).inode),
  etag: (tree, { id, path }) => noting(tree, id, existing(tree, path).version),

  read: (tree, { path }) => describeRuns(notDirectory(existing(tree, path)).runs),
  readlink: (tree, { path }) => `-> ${existing(tree, path).inode}`,
  getxattr: (tree, { path }) => `= ${existing(tree, path).xattr ?? refuse("ENODATA")}`,
  stat(tree, { path }) {
    const { kind, runs } = existing(tree, path);
    return kind === "file" ? `file of ${sizeOf(runs)}` : kind;
  },
  list(tree, { path: directory }) {
    if (existing(tree, directory).kind !== "directory") refuse("ENOTDIR");
    const inside = [...tree.nodes].filter(([path]) => path && parentOf(path) === directory);
    return `[${inside.map(([path, { kind }]) => `${path.split("/").at(-1)}:${kind}`).sort()}]`;
  },
} satisfies Record<string, (tree: Tree, call: Operation) => Tree | string>;

function pathOf(tree: Tree, { path, handle }: Operation): string {
  if (!handle) return path;
  const found = tree.nodes.entries().find(([, { inode }]) => inode === tree.seen[handle]);
  return found?.[0] ?? refuse("ESTALE");
}

/** Its steps, with nothing in between. */
function transact(before: Tree, { steps, throws }: Operation): [Tree, string] {
  let tree = before;
  const outputs = steps.map((step) => {
    const [next, output] = TREE.step(tree, step);
    tree = next;
    return output;
  });
  return [throws ? before : tree, outputs.join("; ")];
}

export const TREE: Model<Tree, Operation> = {
  initial: {
    nodes: new Map([["", { kind: "directory", inode: 0, version: 0, runs: [] }]]),
    seen: {},
  },

  step(tree, call) {
    if (call.op === "transaction") return transact(tree, call);
    try {
      const result = RULES[call.op](tree, { ...call, path: pathOf(tree, call) });
      return typeof result === "string" ? [tree, result] : [result, "ok"];
    } catch (thrown) {
      if (thrown instanceof Refusal) return [tree, thrown.code];
      throw thrown;
    }
  },

  fingerprint({ nodes, seen }) {
    const lines = [...nodes].map(
      ([path, { kind, inode, version, runs, xattr }]) =>
        `${path || "/"} ${kind} #${inode} v${version} x${xattr ?? ""} ${describeRuns(runs)}`,
    );
    return `${lines.sort().join("\n")}\n${JSON.stringify(seen)}`;
  },
};
