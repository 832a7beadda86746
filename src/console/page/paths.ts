/** Absolute paths, with no `.` or `..` in them. */
import { keyOf, startsWith } from "../../../protocol/model/path.ts";

export function namesOf(path: string): string[] {
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

/** Unlike the protocol's, it takes any text, since a path here may have been typed. */
export function isWithin(path: string, folder: string): boolean {
  return startsWith(namesOf(keyOf(path)), namesOf(keyOf(folder)));
}

/** Refuses what would be taken for a path. The SDK checks the rest. */
export function requireName(name: string): void {
  if (name.includes("/")) throw new Error("A name cannot contain “/”.");
  if (["", ".", ".."].includes(name)) throw new Error("A name cannot be empty, “.” or “..”.");
}
