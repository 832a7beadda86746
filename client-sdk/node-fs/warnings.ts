/** The warnings that `nodeFs` sends to the process. Where Node has one, it has Node's type and code. */
import process from "node:process";

type Warning = [message: string, type?: string, code?: string];

const WARNINGS = {
  recursiveRmdir: [
    "Node 25 has no recursive rmdir. Call rm with `recursive`.",
    "DeprecationWarning",
    "DEP0147",
  ],
  unclosedHandle: [
    "A FileHandle was dropped while open. Close each one, or a failed write can go unnoticed.",
    "DeprecationWarning",
    "DEP0137",
  ],
  streamType: ["readableWebStream ignores `type`: it gives a byte stream.", "ExperimentalWarning"],
  persistentWatch: ["A watch of a volume keeps the process alive until it is closed."],
} satisfies Record<string, Warning>;

const sent = new Set<string>();

export function warnOnce(name: keyof typeof WARNINGS): void {
  if (sent.has(name)) return;
  sent.add(name);
  const [message, type, code]: Warning = WARNINGS[name];
  process.emitWarning(message, type, code);
}

export function warnOfCollection(fd: number): void {
  process.emitWarning(`The garbage collector has closed descriptor ${fd}.`);
  warnOnce("unclosedHandle");
}
