/** Stands in for the module `cloudflare:workers`. */
export class DurableObject {
  ctx;
  env;

  constructor(ctx, env) {
    this.ctx = ctx;
    this.env = env;
  }

  /** How a `Host` runs the alarm. */
  ring(time: number) {
    return this.ctx.ring(time, () => this.alarm());
  }

  /** A call that asks nothing of the object, and so only makes it start. */
  ping() {}
}

/** Every class of the simulation has a binding. */
export const exports = {};
