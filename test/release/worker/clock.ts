/**
 * The isolate's clock. It moves only when it is told to, so that stored expiry times mean on any
 * date what they meant when they were recorded.
 */
export const clock = { now: 0 };

globalThis.Date = new Proxy(Date, {
  construct: (RealDate, args) => new RealDate(...(args.length > 0 ? args : [clock.now])),
});
Date.now = () => clock.now;
