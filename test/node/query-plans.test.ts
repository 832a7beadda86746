/** Rows read are billed, and a turn that reads many holds up its object. So every scan needs a reason. */
import { afterAll, describe, expect, test } from "vitest";
import { EXCEPTIONS, SAMPLES, SMALL_TABLES } from "./query-plans/allowed.ts";
import { startPlanner } from "./query-plans/planner.ts";
import { parse, readSources } from "./query-plans/sources.ts";
import { findStatements } from "./query-plans/statements.ts";

/** The schemas that a folder's statements run on, where that is not simply its own. */
const SCHEMAS = { mount: ["shard", "mount"], platform: ["shard", "mount"], rpc: ["shard"] };

const planner = startPlanner();
afterAll(planner.stop);

describe("the objects' SQL", () => {
  const { statements, migrations, missed, unusedSamples } = findStatements(
    parse(readSources()),
    SAMPLES,
  );

  test("is all found", () => {
    expect({ missed, unusedSamples }).toEqual({ missed: [], unusedSamples: [] });
    const folders = new Set(statements.map(folderOf));
    expect(folders).toEqual(new Set([...Object.keys(migrations), "platform", "rpc"]));
  });

  test("names the columns that it inserts, so that a new column breaks no statement", () => {
    const inserts = statements.filter(({ sql }) => /\bINSERT (OR \w+ )?INTO /.test(sql));
    expect(inserts.length).toBeGreaterThan(30);
    const unnamed = inserts.filter(({ sql }) => !/ INTO \w+ \(/.test(sql));
    expect(unnamed.map(({ where }) => where)).toEqual([]);
  });

  test("scans and sorts only where `allowed.ts` says why, and does so wherever it says", async () => {
    const unused = new Set([...linesOf(SMALL_TABLES), ...linesOf(EXCEPTIONS)]);
    const laterTables = statements
      .map(({ sql }) => sql)
      .filter((sql) => sql.startsWith("CREATE TABLE"));
    const planned = statements.filter(({ sql }) => !/^(CREATE|DROP) /.test(sql));
    const unexplained = [];
    for (const [folder, some] of Map.groupBy(planned, folderOf)) {
      const schemas = SCHEMAS[folder] ?? [folder];
      const flaws = await planner.flawsOf(
        [...schemas.flatMap((schema) => migrations[schema]), ...laterTables],
        some.map(({ sql }) => sql),
      );
      for (const [at, statement] of some.entries()) {
        for (const flaw of flaws[at]) {
          const lines = linesThatAllow(statement, flaw, schemas);
          for (const line of lines) unused.delete(line);
          if (lines.length === 0)
            unexplained.push(`${statement.where} ${flaw.step}, in: ${statement.sql}`);
        }
      }
    }
    expect({ unexplained, unused: [...unused] }).toEqual({ unexplained: [], unused: [] });
  });
});

describe("the check itself", () => {
  const SCHEMA = `
    CREATE TABLE t (a, b, c, d, PRIMARY KEY (a, b)) WITHOUT ROWID;
    CREATE INDEX t_by_d ON t (d);`;

  test.for([
    ["SELECT * FROM t WHERE c = ?", /^SCAN t/],
    ["SELECT x.a FROM t x WHERE x.c = ?", /^SCAN x/],
    ["SELECT min(c) FROM t", /^SEARCH t/],
    ["SELECT * FROM t WHERE a = ? AND c = ?", /^SEARCH t .*\(a=\?\)$/],
    ["SELECT * FROM t WHERE a > ?", /^SEARCH t .*\(a>\?\)$/],
    ["SELECT * FROM t WHERE a = ? ORDER BY c", /TEMP B-TREE/],
    ["SELECT min(d) FROM t", /^$/],
    ["SELECT * FROM t WHERE a > ? ORDER BY a LIMIT 9", /^$/],
    ["DELETE FROM t WHERE a = ?1 AND b = ?1 AND c = ?", /^$/],
  ])("finds in `%s` the flaw %s", async ([sql, expected]) => {
    const [flaws] = await planner.flawsOf([SCHEMA], [sql]);
    expect(flaws.map(({ step }) => step).join()).toMatch(expected);
  });

  const findIn = (source: string) => findStatements(parse({ "shard/x.ts": source }), {});
  const hole = (expression: string) => `\${${expression}}`;

  test("follows parameters, loops and conditions to every text", () => {
    const { statements } = findIn(`
      const count = (table, where = "a") => db.value(\`SELECT 1 FROM ${hole("table")} WHERE ${hole("where")}\`);
      for (const table of ["t", "u"]) count(table);
      count("v", Math.random() ? "b" : "c");`);
    expect(statements.map(({ sql }) => sql.replace("SELECT 1 FROM ", "")).sort()).toEqual([
      "t WHERE a",
      "u WHERE a",
      "v WHERE b",
      "v WHERE c",
    ]);
  });

  test("tells of SQL that it cannot follow", () => {
    expect(findIn(`store.ask("SELECT * FROM t");`).missed).toHaveLength(1);
    expect(() => findIn(`let query = "SELECT 1"; db.run(query);`)).toThrow("shard/x.ts:1 query");
  });
});

function folderOf({ file }): string {
  return file.split("/")[0];
}

function linesOf(list: object): string[] {
  return Object.entries(list).flatMap(([group, lines]) =>
    Object.keys(lines).map((key) => `${group}: ${key}`),
  );
}

function linesThatAllow({ file, sql }, { tables }, schemas: string[]): string[] {
  const owners = tables.map((table) => schemas.find((schema) => SMALL_TABLES[schema]?.[table]));
  if (tables.length > 0 && owners.every(Boolean))
    return tables.map((table, at) => `${owners[at]}: ${table}`);
  const pieces = Object.keys(EXCEPTIONS[file] ?? {}).filter((piece) => sql.includes(piece));
  return pieces.map((piece) => `${file}: ${piece}`);
}
