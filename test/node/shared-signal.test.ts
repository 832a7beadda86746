/** Node 20 warns of a leak when a signal has more than ten listeners. */
import { getEventListeners } from "node:events";
import { expect, test, vi } from "vitest";
import { bytes, codeOf, drain, times, UPLOADED } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

test("no signal has more than one listener, however many calls share it", async () => {
  await using fs = server.connect({ volume: await server.createVolume(4) });
  await fs.mkdir("/from");
  await Promise.all(times(40, (i) => fs.writeFile(`/from/${i}`, bytes(UPLOADED, i))));

  let most = 0;
  const { addEventListener } = EventTarget.prototype;
  using _ = vi.spyOn(EventTarget.prototype, "addEventListener").mockImplementation(function (
    ...args
  ) {
    addEventListener.apply(this, args);
    if (args[0] === "abort") most = Math.max(most, getEventListeners(this, "abort").length);
  });
  const { signal } = new AbortController();
  await fs.cp("/from", "/to", { recursive: true, signal });
  const watchers = times(12, () => fs.watch("/to", { signal }));
  await Promise.all([
    ...times(12, (i) => fs.readFile(`/to/${i}`, { signal })),
    ...times(12, (i) => drain(fs.readStream(`/to/${i}`, { signal }))),
    ...times(12, (i) => fs.writeFile(`/a${i}`, new Blob([bytes(UPLOADED)]), { signal })),
    ...times(12, (i) => new Blob(["b"]).stream().pipeTo(fs.writeStream(`/b${i}`, { signal }))),
  ]);
  await Promise.all(watchers.map((watcher) => watcher.return()));
  expect(most).toBe(1);
  expect(getEventListeners(signal, "abort")).toEqual([]);
});

test("a shared signal aborts every call that is left", async () => {
  await using fs = server.connect({ volume: await server.createVolume() });
  const stop = new AbortController();
  const { signal } = stop;
  const stalled = times(12, (i) => codeOf(fs.writeFile(`/${i}`, new ReadableStream(), { signal })));
  await fs.writeFile("/done", "done", { signal });
  stop.abort();
  expect(await Promise.all(stalled)).toEqual(times(12, () => "ABORT_ERR"));
  expect(await fs.readdir("/")).toEqual(["done"]);
});
