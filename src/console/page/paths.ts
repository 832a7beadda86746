/** Absolute paths, with no `.` or `..` in them. */
import { keyOf, startsWith } from "../../../protocol/path.ts";

export function namesOf(path: string): string[] {
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

export function pathOf(names: readonly string[]): string {
  return `/${names.join("/")}`;
}

export function join(folder: string, below: string): string {
  return folder === "/" ? `/${below}` : `${folder}/${below}`;
}

export function parentOf(path: string): string {
  return pathOf(namesOf(path).slice(0, -1));
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function isWithin(path: string, folder: string): boolean {
  return startsWith(namesOf(keyOf(path)), namesOf(keyOf(folder)));
}

/** Refuses what would be taken for a path. The SDK checks the rest. */
export function requireName(name: string): void {
  if (name.includes("/")) throw new Error("A name cannot contain “/”.");
  if (["", ".", ".."].includes(name)) throw new Error("A name cannot be empty, “.” or “..”.");
}
