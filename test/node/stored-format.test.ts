/** Holds `docs/stored-format.md` to the tables and columns that the migrations create. */
import { readFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { SAMPLES } from "./query-plans/allowed.ts";
import { parse, readSources } from "./query-plans/sources.ts";
import { findStatements } from "./query-plans/statements.ts";

const PAGE = readFileSync(`${ROOT}docs/stored-format.md`, "utf8");
const SHARED = "tables that several classes have";

// The lists are found in the sources, by folder, so that a new class of object is checked too.
const { migrations } = findStatements(parse(readSources()), SAMPLES);

/** The text under each heading of one level, by the heading in lower case. */
function sectionsOf(text: string, level: "##" | "###"): Map<string, string> {
  const sections = text.split(RegExp(`^${level} `, "m")).slice(1);
  return new Map(sections.map((it) => [it.slice(0, it.search(/$/m)).toLowerCase(), it]));
}

function columnsAfter(steps: string[]) {
  using db = new DatabaseSync(":memory:");
  for (const step of steps) db.exec(step);
  const query = `SELECT t.name AS "table", c.name AS "column"
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'`;
  return db.prepare(query).all();
}

test.each(Object.keys(migrations))("the page names each table and column of a %s", (object) => {
  const sections = sectionsOf(PAGE, "##");
  const own = sections.get(object) ?? "";
  // A shared table counts only if the object's own section names it.
  const shared = [...sectionsOf(sections.get(SHARED), "###")].filter(([it]) => own.includes(it));
  const tables = new Map([...shared, ...sectionsOf(own, "###")]);

  const columns = columnsAfter(migrations[object]);
  expect(columns).not.toEqual([]);
  const missing = columns.filter(
    ({ table, column }) => !tables.get(`\`${table}\``)?.replace(/.*/, "").includes(`\`${column}\``),
  );
  expect(missing.map(({ table, column }) => `${table}.${column}`)).toEqual([]);
});
