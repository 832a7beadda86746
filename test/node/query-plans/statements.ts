/**
 * Finds every SQL statement without running the code. It starts from each call of the database, and
 * follows constants, loops and parameters to every text that can arrive there.
 */
import { callsOf, declarationOf, nameOf, whereIs } from "./sources.ts";

const DATABASE_METHODS = ["all", "first", "value", "any", "run", "raw", "exec"];
const DATABASE = /(\bdb|\.sql)$/;
/** The start of anything that has a plan, which an INSERT of plain values has not. */
const SQL = /^["`]\s*\(?(SELECT|UPDATE|DELETE|WITH|(INSERT|REPLACE)\s.*\bSELECT)\s/s;
/** These run what they are handed, and keep the number of a schema. */
const PLUMBING = ["platform/database.ts", "platform/migrations.ts"];

/** By `file: expression`: its values, or the name of a constant there that lists them. */
export type Samples = Record<string, unknown[] | string>;

export function findStatements(nodes, samples: Samples) {
  const reader = new Reader(nodes, samples);
  const own = nodes.filter(({ file }) => !PLUMBING.includes(file));
  const calls = own.filter(
    ({ type, callee }) =>
      type === "CallExpression" &&
      DATABASE_METHODS.includes(nameOf(callee)) &&
      DATABASE.test(callee.object?.text),
  );
  const statements = calls.flatMap(({ file, callee, arguments: [query] }) =>
    reader.valuesOf(query).map((text) => {
      const sql = `${text}${nameOf(callee) === "any" ? " LIMIT 1" : ""}`;
      return { file, where: whereIs(query), sql: sql.replace(/\s+/g, " ").trim() };
    }),
  );
  const migrations = Object.fromEntries(
    nodes
      .filter(({ type, id }) => type === "VariableDeclarator" && id.name?.endsWith("_MIGRATIONS"))
      .map(({ file, init }) => [file.split("/")[0], reader.valuesOf(init)[0]]),
  );
  const literals = own.filter(({ type, text }) => /Literal$/.test(type) && SQL.test(text));
  return {
    statements,
    /** By folder. */
    migrations,
    /** SQL that reaches the database in some way that was not followed. */
    missed: literals.filter((it) => !reader.visited.has(it)).map(describe),
    unusedSamples: Object.keys(samples).filter((key) => !reader.sampled.has(key)),
  };
}

function describe(node): string {
  return `${whereIs(node)} ${node.text}`;
}

/** Evaluates an expression once for each way of making the choices that it depends on. */
class Reader {
  readonly visited = new Set();
  readonly sampled = new Set<string>();
  readonly #nodes;
  readonly #samples: Samples;
  /** What has been chosen so far, by the loop, function or condition that offers the choice. */
  #chosen = new Map();
  #untried: Map<unknown, unknown>[] = [];

  constructor(nodes, samples: Samples) {
    this.#nodes = nodes;
    this.#samples = samples;
  }

  valuesOf(node): unknown[] {
    const values = new Set();
    for (this.#untried = [new Map()]; this.#untried.length > 0; ) {
      this.#chosen = this.#untried.pop();
      values.add(this.#read(node, new Map()));
    }
    return [...values];
  }

  #choose(key, options: unknown[]) {
    if (!this.#chosen.has(key)) {
      if (options.length === 0) this.#giveUp(key);
      for (const other of options.slice(1))
        this.#untried.push(new Map(this.#chosen).set(key, other));
      this.#chosen.set(key, options[0]);
    }
    return this.#chosen.get(key);
  }

  /** `frames` has the arguments of the functions that this evaluation has itself called. */
  #read(node, frames: Map<object, unknown[]>) {
    const read = (inner) => this.#read(inner, frames);
    this.visited.add(node);
    const key = `${node.file}: ${node.text}`;
    if (key in this.#samples) {
      this.sampled.add(key);
      const sample = this.#samples[key];
      const options = Array.isArray(sample) ? sample : this.#lookUp(sample, node, frames);
      return this.#choose(key, options);
    }
    switch (node.type) {
      case "Literal":
        return node.value;
      case "TemplateLiteral":
        return String.raw(
          { raw: node.quasis.map(({ value }) => value.cooked) },
          ...node.expressions.map(read),
        );
      case "TSAsExpression":
      case "TSSatisfiesExpression":
        return read(node.expression);
      case "ArrayExpression":
        return node.elements.map(read);
      case "ObjectExpression":
        return Object.fromEntries(node.properties.map((it) => [it.key.name, read(it.value)]));
      case "MemberExpression":
        return read(node.object)[node.computed ? read(node.property) : node.property.name];
      case "ConditionalExpression":
        return read(this.#holds(node.test, frames) ? node.consequent : node.alternate);
      case "BinaryExpression":
        if (node.operator === "+") return read(node.left) + read(node.right);
        if (node.operator === "===") return read(node.left) === read(node.right);
        // Which number it is makes no difference to a plan.
        return ["-", "*", "**", "/"].includes(node.operator) ? 1 : this.#giveUp(node);
      case "Identifier":
        return node.name === "undefined" ? undefined : this.#lookUp(node.name, node, frames);
      case "CallExpression":
        return this.#call(node, frames);
      default:
        return this.#giveUp(node);
    }
  }

  /** A condition that only running the code would settle is taken both ways. */
  #holds(condition, frames): boolean {
    try {
      return Boolean(this.#read(condition, frames));
    } catch {
      return this.#choose(condition, [true, false]);
    }
  }

  #lookUp(name: string, node, frames) {
    const { shared, value, loop, parameter, of } = declarationOf(this.#nodes, name, node) ?? {};
    if (shared !== undefined) return shared;
    if (value) return this.#read(value, frames);
    if (loop) return this.#choose(loop, this.#read(loop, frames));
    if (!of) return this.#giveUp(node);
    const given = frames.get(of)?.[parameter];
    if (given !== undefined) return given;
    const call = frames.has(of) ? undefined : this.#choose(of, callsOf(this.#nodes, of));
    const argument = call?.arguments[parameter] ?? of.params[parameter].right;
    return argument ? this.#read(argument, frames) : this.#giveUp(node);
  }

  #call(node, frames) {
    const { callee } = node;
    const values = () => node.arguments.map((argument) => this.#read(argument, frames));
    if (callee.text === "Object.keys") return Object.keys(values()[0]);
    const { shared, value: helper } = declarationOf(this.#nodes, callee.name ?? "", node) ?? {};
    if (shared) return shared(...values());
    const { body } = helper ?? this.#giveUp(node);
    const [only, ...more] = body.type === "BlockStatement" ? body.body : [];
    const result = only?.type === "ReturnStatement" && more.length === 0 ? only.argument : body;
    return this.#read(result, new Map(frames).set(helper, values()));
  }

  #giveUp(node): never {
    throw new Error(`cannot tell what this is, so give it a line in SAMPLES: ${describe(node)}`);
  }
}
