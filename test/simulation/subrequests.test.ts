/** Requests that last, whose subrequests must grow neither with time nor with what happens. */
import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../protocol/model/limits.ts";
import { drain } from "../support/data.ts";
import { sleep } from "./platform/world.ts";
import { newStage } from "./races/stage.ts";

const STEPS = 100;
/** What it may take to begin and to end. */
const FEW = 12;

/** A client of the kind that `openVolume` gives, in one request. */
async function inWorker({ connect, deployment }) {
  const { fs, process } = await connect("worker");
  const request = { depth: 0, subrequests: 0 };
  process.invocations.push(request);
  return { request, start: (work) => deployment.start(process, () => work(fs)) };
}

test("a live writer and a follower in a Worker use their sockets", async () => {
  const stage = await newStage();
  const [writer, reader] = [await inWorker(stage), await inWorker(stage)];
  const followed = reader.start((fs) => drain(fs.readStream("/f", { follow: true, wait: true })));
  await stage.pass(SECOND);
  const written = writer.start(async (fs) => {
    const stream = fs.writeStream("/f", { live: true }).getWriter();
    for (let step = 0; step < STEPS; step++) {
      await stream.write("+");
      await sleep(step % 10 ? SECOND : 2 * MINUTE);
    }
    await stream.close();
  });
  await stage.deployment.finish(written);
  expect(await stage.deployment.finish(followed)).toHaveLength(STEPS);
  expect(reader.request.subrequests).toBeLessThan(FEW);
  expect(writer.request.subrequests).toBeLessThan(FEW);
  await stage.clearAndEnd();
});

test("a watch in a Worker pays nothing for a file that keeps being replaced", async () => {
  const stage = await newStage();
  await stage.run((fs) => fs.writeFile("/f", ""));
  const watcher = await inWorker(stage);
  const watched = watcher.start(async (fs) => {
    let events = 0;
    for await (const _ of fs.watch("/f")) if (++events === STEPS) break;
  });
  await stage.pass(SECOND);
  await stage.run(async (fs) => {
    for (let step = 0; step < STEPS; step++) {
      await fs.writeFile("/new", "");
      await fs.rename("/new", "/f");
    }
  });
  await stage.deployment.finish(watched);
  expect(watcher.request.subrequests).toBeLessThan(FEW);
  await stage.clearAndEnd();
});
