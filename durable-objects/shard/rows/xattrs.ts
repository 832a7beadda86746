import type { Xattr } from "../../../protocol/format/inode.ts";
import { type Bytes, fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { checkXattrName } from "../../../protocol/model/rules.ts";
import { bytesOf, type Database } from "../../platform/database.ts";

/** The rows of the extended attributes. It keeps to their limits, with the error codes of Linux. */
export class Xattrs {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  get(ino: number, name: string): Bytes {
    const value = this.#find(ino, name);
    if (!value) throw new FsError("ENODATA");
    return value;
  }

  names(ino: number): string[] {
    const query = "SELECT name FROM xattrs WHERE ino = ? ORDER BY name";
    return this.#db.all<{ name: string }>(query, ino).map(({ name }) => name);
  }

  all(ino: number): Xattr[] {
    const query = "SELECT name, value FROM xattrs WHERE ino = ? ORDER BY name";
    const rows = this.#db.all<{ name: string; value: ArrayBuffer | null }>(query, ino);
    return rows.map(({ name, value }) => ({ name, value: bytesOf(value) }));
  }

  /** The xattrs whose names start with `prefix`, read as UTF-8. */
  texts(ino: number, prefix: string): [string, string][] {
    const wanted = this.all(ino).filter(({ name }) => name.startsWith(prefix));
    return wanted.map(({ name, value }) => [name, fromUtf8(value)]);
  }

  set(ino: number, { name, value }: Xattr, only?: "create" | "replace"): void {
    const exists = this.#find(ino, name) !== undefined;
    if (only === "create" && exists) throw new FsError("EEXIST");
    if (only === "replace" && !exists) throw new FsError("ENODATA");
    if (value.length > LIMITS.xattrValueBytes) {
      throw new FsError("E2BIG", `an xattr's value is at most ${LIMITS.xattrValueBytes} bytes`);
    }
    const others = this.#db.first<{ count: number; bytes: number }>(
      "SELECT count(*) AS count, total(length(value)) AS bytes FROM xattrs WHERE ino = ? AND name != ?",
      ...[ino, name],
    );
    const { xattrsPerFile, xattrBytesPerFile } = LIMITS;
    if (
      others &&
      (others.count >= xattrsPerFile || others.bytes + value.length > xattrBytesPerFile)
    ) {
      const limit = `${xattrsPerFile} xattrs, of ${xattrBytesPerFile} bytes in all`;
      throw new FsError("ENOSPC", `a file has at most ${limit}`);
    }
    this.insert(ino, { name, value });
  }

  /** Stores an xattr without the checks of `set`. */
  insert(ino: number, { name, value }: Xattr): void {
    // A REPLACE would delete the old row without the quota's trigger hearing of it.
    this.#db.run(
      `INSERT INTO xattrs (ino, name, value) VALUES (?, ?, ?)
       ON CONFLICT (ino, name) DO UPDATE SET value = excluded.value`,
      ...[ino, name, value],
    );
  }

  remove(ino: number, name: string): void {
    this.#db.run("DELETE FROM xattrs WHERE ino = ? AND name = ?", ino, name);
  }

  #find(ino: number, name: string): Bytes | undefined {
    checkXattrName(name);
    const query = "SELECT value FROM xattrs WHERE ino = ? AND name = ?";
    const row = this.#db.first<{ value: ArrayBuffer | null }>(query, ino, name);
    return row && bytesOf(row.value);
  }
}
