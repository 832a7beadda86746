/** The part of the world that a process needs: its time, and its queue of events. */
export interface Clock {
  readonly now: number;
  /** Counts the events. */
  readonly turn: number;
  after(delayMs: number, process: Process, action: () => void): () => void;
}

/** What Cloudflare counts limits against. */
export interface Invocation {
  depth: number;
  subrequests: number;
  external?: number;
}

/** A client, one request to the Worker, or one instance of an object. */
export class Process {
  readonly clock: Clock;
  readonly name: string;
  readonly skewMs: number;
  isAlive = true;
  frozenUntil = 0;
  /** The timers, calls and sockets that keep it awake. */
  pending = 0;
  /** The unfinished ones, oldest first. A client has none. */
  readonly invocations: Invocation[] = [];
  readonly whenKilled = new Set<() => void>();

  constructor(clock: Clock, name: string, skewMs = 0) {
    this.clock = clock;
    this.name = name;
    this.skewMs = skewMs;
  }

  now(): number {
    return Math.floor(this.clock.now + this.skewMs);
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    const release = this.stayAwake();
    const cancel = this.clock.after(delayMs, this, () => {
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
    this.frozenUntil = this.clock.now + ms;
  }

  kill(): void {
    this.isAlive = false;
    for (const callback of this.whenKilled) callback();
  }
}
