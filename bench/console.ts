/** `npm run bench:console`: a big folder in Chromium. */
import { Semaphore } from "../client-sdk/concurrency/semaphore.ts";
import { launchChromium } from "../test/interop/support/chromium.ts";
import { SECRET } from "../test/support/admin.ts";
import { startServerProcess } from "../test/support/server-process.ts";
import { timed } from "./measure.ts";
import { present } from "./present.ts";

const ENTRIES = 100_000;
const FRAMES = 600;

/** The little that is used of a browser's API, since the rest of this file runs in Node. */
declare function requestAnimationFrame(callback: (time: number) => void): void;
interface Scrollable {
  scrollHeight: number;
  scrollBy(x: number, y: number): void;
}

/** In the page. Each frame jumps further than a screenful, so that every row is drawn anew. */
async function frameTimes(list: Scrollable, frames: number): Promise<number[]> {
  const times: number[] = [];
  for (let last = await new Promise<number>(requestAnimationFrame); times.length < frames; ) {
    list.scrollBy(0, list.scrollHeight / frames);
    const now = await new Promise<number>(requestAnimationFrame);
    times.push(now - last);
    last = now;
  }
  return times.sort((a, b) => a - b);
}

const server = await startServerProcess();
const browser = await launchChromium();
try {
  await using fs = server.connect({});
  const turns = new Semaphore(256);
  const create = (index: number) => turns.run(() => fs.writeFile(`/photo ${index}.jpg`, ""));
  await Promise.all(Array.from({ length: ENTRIES }, (_, index) => create(index)));

  const page = await browser.newPage();
  const msUntil = async (text: RegExp) =>
    Math.round(1000 * (await timed(() => page.getByText(text).waitFor())).seconds);
  await page.goto(server.url);
  await page.getByLabel("Token").fill(SECRET);
  await page.keyboard.press("Enter");
  const [first, all] = await Promise.all([msUntil(/^photo 0\.jpg$/), msUntil(/^100,000 items$/)]);
  const times = await page.getByRole("listbox").evaluate(frameTimes, FRAMES);
  const frame = (share: number) => present(times[Math.floor(share * FRAMES)]).toFixed(1);
  console.log(`First rows in ${first} ms, and all in ${all} ms.`);
  console.log(`Frames while scrolling: ${frame(0.5)} ms at p50, and ${frame(0.99)} ms at p99.`);
} finally {
  await browser.close();
  await server.kill();
}
