/** Paths as text, the way `node:path` sees them: `..` drops a name, even that of a symlink. */

/** The shortest spelling, with no trailing slash. */
export function normalize(path: string): string {
  const isAbsolute = path.startsWith("/");
  const names: string[] = [];
  for (const name of path.split("/")) {
    if (name === "" || name === ".") continue;
    if (name !== "..") names.push(name);
    else if (isAbsolute || (names.at(-1) ?? "..") !== "..") names.pop();
    else names.push(name);
  }
  return isAbsolute ? `/${names.join("/")}` : names.join("/") || ".";
}

/** The absolute form of `path`, seen from `directory`. */
export function resolve(directory: string, path: string): string {
  return normalize(path.startsWith("/") ? path : `/${directory}/${path}`);
}

/** The last name, and all that comes before it. */
export function split(path: string): { parent: string; name: string } {
  let end = path.length;
  while (path[end - 1] === "/") end--;
  const slash = path.lastIndexOf("/", end - 1);
  return { parent: slash > 0 ? path.slice(0, slash) : "/", name: path.slice(slash + 1, end) };
}

/** For absolute, normalized paths. A directory contains itself. */
export function contains(directory: string, path: string): boolean {
  return directory === "/" || `${path}/`.startsWith(`${directory}/`);
}
