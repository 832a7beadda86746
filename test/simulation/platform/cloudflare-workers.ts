/** Stands in for the module `cloudflare:workers`. */
export class DurableObject {
  ctx;
  env;

  constructor(ctx, env) {
    this.ctx = ctx;
    this.env = env;
  }

  /** How a `Host` runs the alarm. */
  ring() {
    return this.ctx.ring(() => this.alarm());
  }
}
