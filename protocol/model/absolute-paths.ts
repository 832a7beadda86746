/** Paths in a volume, as WebDAV and the console write them: absolute, and with no final slash. */
import { formatPath, parsePath, startsWith } from "./path.ts";

export function pathOf(names: readonly string[]): string {
  return formatPath({ names, ending: "name" });
}

export function childOf(folder: string, name: string): string {
  return folder === "/" ? `/${name}` : `${folder}/${name}`;
}

export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

export function lastNameOf(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** Whether `path` is `top`, or lies below it. */
export function isWithin(path: string, top: string): boolean {
  return startsWith(parsePath(path).keys, parsePath(top).keys);
}
