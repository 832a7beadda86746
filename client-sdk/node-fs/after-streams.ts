/**
 * A destroyed write stream may still have a write on its way, and `pipeline` does not wait for that.
 * Later calls do, so that it cannot land on top of a second try.
 */
import { Barrier } from "../concurrency/barrier.ts";
import type { FileSystem } from "../fs/file-system.ts";

/** The methods that give no promise. A read stream waits by itself. */
const IMMEDIATE: (string | symbol)[] = ["readStream", "watch", "glob"];

const barriers = new WeakMap<object, Barrier>();

/** Every `nodeFs` of one filesystem has the same one. */
export function barrierOf(volume: object): Barrier {
  const barrier = barriers.get(volume) ?? new Barrier();
  barriers.set(volume, barrier);
  return barrier;
}

/** The filesystem, with its calls held at the barrier. */
export function behind(barrier: Barrier, fs: FileSystem): FileSystem {
  return new Proxy(fs, {
    get(_, name) {
      const member: unknown = Reflect.get(fs, name);
      const held = barrier.wait();
      if (!held || typeof member !== "function" || IMMEDIATE.includes(name)) return member;
      return (...args: unknown[]) => held.then(() => member.apply(fs, args));
    },
  });
}
