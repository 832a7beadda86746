/** An object's SQLite database, as JSON. A blob is `{ base64 }`. */

export function dumpTables(sql) {
  const items = sql.exec("SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL").toArray();
  const own = items.filter(({ name }) => !/^(_cf_|__miniflare|sqlite_)/.test(name));
  const tables = {};
  for (const table of own.filter(({ type }) => type === "table")) {
    const rowid = /WITHOUT ROWID|INTEGER PRIMARY KEY/.test(table.sql) ? "" : "rowid, ";
    const cursor = sql.exec(`SELECT ${rowid}* FROM ${table.name}`);
    const rows = [...cursor.raw()].map((row) => row.map(toJson));
    if (rows.length > 0) tables[table.name] = { columns: cursor.columnNames, rows };
  }
  return { schema: own.map((item) => item.sql), tables };
}

export function restoreTables(sql, { schema, tables }) {
  // Triggers come last, or they would log the rows as new.
  const isTrigger = (statement) => statement.startsWith("CREATE TRIGGER");
  for (const statement of schema.filter((it) => !isTrigger(it))) sql.exec(statement);
  for (const [name, { columns, rows }] of Object.entries(tables)) {
    // JavaScript binds each number as a real, which a column without a type would keep as one.
    const place = (value) => (Number.isInteger(value) ? "CAST(? AS INTEGER)" : "?");
    for (const row of rows) {
      sql.exec(`INSERT INTO ${name} (${columns}) VALUES (${row.map(place)})`, ...row.map(fromJson));
    }
  }
  for (const statement of schema.filter(isTrigger)) sql.exec(statement);
}

export function toJson(value) {
  return value instanceof ArrayBuffer ? { base64: new Uint8Array(value).toBase64() } : value;
}

export function fromJson(value) {
  return value?.base64 === undefined ? value : Uint8Array.fromBase64(value.base64);
}
