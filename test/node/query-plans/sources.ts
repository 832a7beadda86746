/** The syntax trees of `durable-objects/`, and what their names refer to. */
import { globSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { posix, sep } from "node:path";
import { parseAst } from "vitest/node";
import { ROOT } from "../../../scripts/project.ts";

const FOLDER = `${ROOT}durable-objects/`;
const load = createRequire(import.meta.url);

/** Every node of these files, by path. Each gets its `file`, that file's `code`, its `text` and its `parent`. */
export function parse(files: Record<string, string>) {
  const nodes = [];
  for (const [file, source] of Object.entries(files)) {
    const visit = (node, parent) => {
      const children = Object.values(node).flat();
      Object.assign(node, { file, code: source, parent, text: source.slice(node.start, node.end) });
      nodes.push(node);
      for (const child of children) if (child?.type && !child.file) visit(child, node);
    };
    visit(parseAst(source, { lang: "ts" }), undefined);
  }
  return nodes;
}

export function readSources(): Record<string, string> {
  const files = globSync("**/*.ts", { cwd: FOLDER }).map((file) => file.replaceAll(sep, "/"));
  return Object.fromEntries(
    files.sort().map((file) => [file, readFileSync(FOLDER + file, "utf8")]),
  );
}

export function whereIs({ file, code, start }): string {
  return `${file}:${code.slice(0, start).split("\n").length}`;
}

/** The last name in `f`, `a.f` or `this.#f`. */
export function nameOf(node): string | undefined {
  return (node?.property ?? node)?.name;
}

/**
 * What declares a name, as seen from a node: a `value`, a `loop` over some, or a `parameter`. What
 * is `shared` from `protocol/` or from a registry of tables is loaded, since that runs anywhere.
 */
export function declarationOf(nodes, name: string, from) {
  for (let scope = from; scope; scope = scope.parent) {
    const position = scope.params?.findIndex((it) => (it.left ?? it).name === name) ?? -1;
    if (position >= 0) return { parameter: position, of: scope };
    if (scope.type === "ForOfStatement" && scope.left.declarations?.[0].id.name === name) {
      return { loop: scope.right };
    }
    for (const statement of Array.isArray(scope.body) ? scope.body : []) {
      const node = statement.declaration ?? statement;
      if (node.type === "FunctionDeclaration" && node.id.name === name) return { value: node };
      const declarator = node.declarations?.find(({ id }) => id.name === name);
      // A `let` may be given another value later.
      if (declarator) return node.kind === "const" ? { value: declarator.init } : undefined;
      const imported = node.specifiers?.find(({ local }) => local.name === name)?.imported;
      if (!imported) continue;
      const file = posix.join(posix.dirname(node.file), node.source.value);
      if (file.startsWith("../protocol/") || file.endsWith("/tables.ts"))
        return { shared: load(FOLDER + file)[imported.name] };
      const program = nodes.find((it) => it.type === "Program" && it.file === file);
      return program && declarationOf(nodes, imported.name, program);
    }
  }
}

/** The calls of a function or a method, going by its name. */
export function callsOf(nodes, callee) {
  const { parent } = callee;
  const name = nameOf(callee.id ?? parent.id ?? parent.key);
  const isShared =
    parent.key?.type === "Identifier" ||
    [parent, parent.parent?.parent].some((it) => it?.type === "ExportNamedDeclaration");
  return nodes.filter(
    (node) =>
      node.type === "CallExpression" &&
      name !== undefined &&
      nameOf(node.callee) === name &&
      (isShared || node.file === callee.file),
  );
}
