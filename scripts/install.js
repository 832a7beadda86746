// Installs what the lock file names and node_modules lacks, and bundles the console. Plain
// JavaScript, because on a fresh clone it runs on the user's own Node, before the one among the
// devDependencies is there.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const ROOT = new URL("..", import.meta.url);

/**
 * @param {string} lockFile
 * @returns {Record<string, { version?: string, optional?: boolean }>}
 */
function packagesOf(lockFile) {
  const url = new URL(lockFile, ROOT);
  return existsSync(url) ? JSON.parse(readFileSync(url, "utf8")).packages : {};
}

function isComplete() {
  // npm writes this record last, so an install that was cut short does not count.
  const installed = packagesOf("node_modules/.package-lock.json");
  return Object.entries(packagesOf("package-lock.json"))
    .filter(([path, { optional }]) => path && !optional)
    .every(([path, { version }]) => installed[path]?.version === version && isThere(path));
}

/** @param {string} path */
function isThere(path) {
  return existsSync(new URL(`${path}/package.json`, ROOT));
}

if (!isComplete()) {
  console.error("Installing dependencies...");
  // Not `npm ci`, which would first delete the Node that may be running this.
  const install = "npm install --no-save --include=dev --no-audit --no-fund --loglevel=error";
  const { status, stdout, stderr } = spawnSync(install, { cwd: ROOT, shell: true });
  if (status !== 0) {
    console.error(`${stdout}${stderr}durafs: \`npm install\` failed`);
    process.exitCode = 1;
  }
}

if (!process.exitCode) await import("./build-console.js");
