import { World } from "./world.ts";

/** What Cloudflare counts limits against. */
export interface Invocation {
  depth: number;
  subrequests: number;
  external?: number;
}

/** A client, one request to the Worker, or one instance of an object. */
export class Process {
  readonly world: World;
  readonly name: string;
  readonly skewMs: number;
  isAlive = true;
  frozenUntil = 0;
  /** The timers, calls and sockets that keep it awake. */
  pending = 0;
  /** The unfinished ones, oldest first. A client has none. */
  readonly invocations: Invocation[] = [];
  readonly whenKilled = new Set<() => void>();

  constructor(world: World, name: string, skewMs = 0) {
    this.world = world;
    this.name = name;
    this.skewMs = skewMs;
  }

  now(): number {
    return Math.floor(this.world.now + this.skewMs);
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const release = this.stayAwake();
    const cancel = this.world.after(delayMs, this, () => {
      release();
      callback();
    });
    return () => {
      release();
      cancel();
    };
  }

  stayAwake(): () => void {
    let held = 1;
    this.pending++;
    return () => {
      this.pending -= held;
      held = 0;
    };
  }

  /** Lets a message out. An object holds it back until its writes are durable. */
  emit(send: () => void): void {
    if (this.isAlive) send();
  }

  /** Stops it dead for a while, as a laptop's lid does. Its sockets stay open. */
  freeze(ms: number): void {
    this.frozenUntil = this.world.now + ms;
  }

  kill(): void {
    this.isAlive = false;
    for (const callback of this.whenKilled) callback();
  }
}

/** For the process that is running. */
export function sleep(ms: number): Promise<void> {
  return new Promise((wake) => World.active.current.setTimer(ms, wake));
}
