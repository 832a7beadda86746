/** Has workerd's own SQLite plan statements, and picks out the steps that may read without bound. */
import { readFileSync } from "node:fs";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { ROOT } from "../../../scripts/project.ts";

/** Each request gets a new database, runs its statements in order, and gives the rows of each. */
const SCRIPT = `
  import { DurableObject } from "cloudflare:workers";
  export class Sql extends DurableObject {
    run(statements) {
      return statements.map(([sql, ...values]) => {
        try {
          return this.ctx.storage.sql.exec(sql, ...values).toArray();
        } catch (error) {
          throw new Error(error.message + ", in: " + sql);
        }
      });
    }
  }
  export default {
    fetch: async (request, { SQL }) =>
      SQL.get(SQL.newUniqueId())
        .run(await request.json())
        .then(Response.json, ({ message }) => new Response(message, { status: 400 })),
  };`;

/** Each column of each table, and of each of its indexes. A rowid counts as a unique index. */
const COLUMNS = `
  SELECT t.name AS "table", c.name AS "column", NULL AS "index", 0 AS isUnique, 0 AS position
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'
  UNION ALL SELECT t.name, c.name, 'primary key', 1, c.pk - 1
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.pk > 0
  UNION ALL SELECT t.name, c.name, i.name, i."unique", c.seqno
    FROM sqlite_master t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
    WHERE t.type = 'table'`;

export interface Flaw {
  /** The line of the plan. */
  step: string;
  /** Those that it may read much of. */
  tables: string[];
}

export function startPlanner() {
  const config = readFileSync(`${ROOT}wrangler.toml`, "utf8");
  const [, compatibilityDate] = /^compatibility_date = "(.*)"/m.exec(config);
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      ...{ compatibilityDate, host: "127.0.0.1", cf: false, modules: true, script: SCRIPT },
      durableObjects: { SQL: { className: "Sql", useSQLite: true } },
    }),
  );
  return {
    /** The flaws of each statement, on a database that `schema` has made. */
    async flawsOf(schema: string[], statements: string[]): Promise<Flaw[][]> {
      const explained = statements.map((sql) => [`EXPLAIN QUERY PLAN ${sql}`, ...valuesFor(sql)]);
      const body = JSON.stringify([...schema.map((step) => [step]), [COLUMNS], ...explained]);
      const response = await miniflare.dispatchFetch("http://sql/", { method: "POST", body });
      if (!response.ok) throw new Error(await response.text());
      const [columns, ...plans] = (await response.json()).slice(schema.length);
      return plans.map((plan, at) => flawsIn(statements[at], plan, columns));
    },
    stop: () => miniflare.dispose(),
  };
}

/** A bare `?` takes the number after the highest so far. */
function valuesFor(sql: string): null[] {
  let count = 0;
  for (const [, number] of sql.matchAll(/\?(\d*)/g))
    count = Math.max(count, Number(number) || count + 1);
  return Array(count).fill(null);
}

function flawsIn(sql: string, plan, columns): Flaw[] {
  const steps = plan.map(({ detail }) => detail);
  const tableOf = (step: string) => {
    const name = /^(?:SCAN|SEARCH) (\S+)/.exec(step)?.[1];
    const aliased =
      name && RegExp(`(?:FROM|JOIN|,) (\\w+) (?:AS )?${RegExp.escape(name)}\\b`).exec(sql)?.[1];
    return [name, aliased].find((it) => columns.some(({ table }) => table === it));
  };
  return steps.flatMap((step) => {
    if (step.includes("TEMP B-TREE"))
      return [{ step, tables: steps.flatMap((it) => tableOf(it) ?? []) }];
    const table = tableOf(step);
    if (!table) return [];
    const peers = steps.filter((it) => tableOf(it) === table);
    const own = columns.filter((it) => it.table === table);
    return isNarrow(sql, step, peers, own) ? [] : [{ step, tables: [table] }];
  });
}

/** Whether a step that reads a table goes straight to the rows that the statement wants. */
function isNarrow(sql: string, step: string, peers: string[], columns): boolean {
  if (step.startsWith("SCAN") || step.includes("AUTOMATIC")) return false;
  // SQLite calls a `min` or a `max` a search even where no index has that order.
  if (!step.includes("(")) {
    const extremes = [...sql.matchAll(/\b(?:min|max)\((\w+)\)/g)].map(([, column]) => column);
    return columns.some((it) => it.index && it.position === 0 && extremes.includes(it.column));
  }
  if (step.includes("(rowid=?)")) return true;
  // A range with one end may be most of the table.
  if (/\(\w+[<>]\?\)/.test(step) && !/\bLIMIT\b|^SELECT (min|max)\(/.test(sql)) return false;
  const isUsed = (column: string, by: string) => RegExp(`[( ]${column}=\\?`).test(by);
  const uniques = Map.groupBy(
    columns.filter((it) => it.isUnique),
    ({ index }) => index,
  );
  if (uniques.values().some((key) => key.every(({ column }) => isUsed(column, step)))) return true;
  const conditions = sql.slice(sql.indexOf(" WHERE "));
  const isFixed = (column: string) =>
    RegExp(`\\b${column} (= [?'\\d]|IN \\(|IS \\?)`).test(conditions);
  return columns.every(({ column }) => !isFixed(column) || peers.some((it) => isUsed(column, it)));
}
