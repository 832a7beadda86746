import { readdirSync, readFileSync } from "node:fs";
import { KiB } from "../protocol/model/limits.ts";
import { present } from "./present.ts";

/** The kernel keeps the high-water mark, so no spike can fall between two samples. */
export function ownPeakRssBytes(): number {
  return process.resourceUsage().maxRSS * KiB;
}

/** The same of a process's child by that name. Only Linux tells. */
export function peakRssOfChild(parent: number, name: string): number | undefined {
  if (process.platform !== "linux") return undefined;
  for (const pid of readdirSync("/proc").filter((entry) => /^\d+$/.test(entry))) {
    const status = statusOf(pid);
    if (status.PPid === String(parent) && status.Name === name) {
      return Number.parseInt(present(status.VmHWM), 10) * KiB;
    }
  }
  return undefined;
}

function statusOf(pid: string): Record<string, string> {
  try {
    const lines = readFileSync(`/proc/${pid}/status`, "utf8").split("\n");
    return Object.fromEntries(lines.map((line) => line.split(/:\s+/)));
  } catch {
    // It has ended since the listing.
    return {};
  }
}
