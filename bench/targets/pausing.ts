import type { Subject } from "../types.ts";

/** For a server that leads a process group of its own. */
export function pausing(pid: number): Pick<Subject, "pause" | "resume"> {
  return {
    pause: () => void process.kill(-pid, "SIGSTOP"),
    resume: () => void process.kill(-pid, "SIGCONT"),
  };
}
