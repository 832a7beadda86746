import type { IFileSystem } from "just-bash";

export type Content = Parameters<IFileSystem["writeFile"]>[1];
export type Entry = Awaited<ReturnType<Layer["readdirWithFileTypes"]>>[number];
export type TextOptions = Parameters<IFileSystem["readFile"]>[1];

/** What the volume and the scaffold both do. Its paths are absolute and normalized. */
export type Layer = Omit<
  Required<IFileSystem>,
  "exists" | "getAllPaths" | "readdir" | "readFileBytes" | "resolvePath"
>;

export function encodingOf(options: TextOptions) {
  return (typeof options === "string" ? options : options?.encoding) ?? "utf8";
}
