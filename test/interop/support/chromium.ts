import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];
/** Nothing but the page's own traffic. */
const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function launchChromium() {
  const directories = process.env.PATH?.split(delimiter) ?? [];
  const candidates = NAMES.flatMap((name) => directories.map((directory) => join(directory, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  if (!executablePath) throw new Error("no chromium on PATH: install it, or set CHROMIUM to one");
  return chromium.launch({ executablePath, args: FLAGS });
}
