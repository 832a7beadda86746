/** Real clients, on durafs below a base path in someone's own app. */
import { expect, onTestFinished, test } from "vitest";
import { adminOf, SECRET } from "../support/admin.ts";
import { useServer } from "../support/use-server.ts";
import { launchChromium } from "./support/chromium.ts";
import { openConsole } from "./support/console.ts";
import { run, scratchDirectory } from "./support/fixtures.ts";

const BASE = "/api/files";
const server = useServer({ main: "test/support/hosting-worker.ts" });

test("litmus passes all 104 tests", async () => {
  const share = `${server.url}${BASE}/dav/default/`;
  const output = await run(await scratchDirectory(), "litmus", share, "anyone", SECRET);
  const summaries = [...output.matchAll(/of (\d+) tests run: \1 passed, 0 failed/g)];
  expect(summaries.map(([, count]) => Number(count))).toEqual([16, 13, 30, 41, 4]);
});

test("the console asks for nothing outside the base, and shows URLs inside it", async () => {
  const url = server.url + BASE;
  const volume = await adminOf(url).createVolume();
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const ui = await openConsole(browser, { url: server.url, volume });
  const { page, dialog, press, sees, choose } = ui;
  const asked: string[] = [];
  page.on("request", (it) => asked.push(it.url()));
  page.on("websocket", (it) => asked.push(it.url().replace("ws:", "http:")));

  await page.goto(`${url}#/files/${volume}`);
  await ui.signIn(SECRET);
  await sees("This folder is empty");
  await using fs = server.connect({ url, volume });
  await fs.writeFile("/note.txt", "text");
  await choose("note.txt");
  await press("Share");
  await press("Create link");
  const link = await dialog.getByRole("textbox", { name: "Link" }).inputValue();
  expect(await (await fetch(link)).text()).toBe("text");
  await press("Done");

  await page.getByRole("link", { name: "Tokens" }).click();
  await press("New token");
  await press("Create token");
  await sees(`It signs in at ${url}/,`);
  await press("Done");
  expect(asked.filter((it) => !it.startsWith(url))).toEqual([]);
  expect(asked.join()).toContain(`${url}/v1/volumes/${volume}/shards/0`);

  // Another console on this origin is not handed the token.
  await page.goto(`${server.url}/é à/`);
  await page.getByLabel("Token").waitFor();
  await page.goto(url);
  await press("Sign out");
  await page.getByLabel("Token").waitFor();
  expect(page.url()).toBe(`${url}/`);
});
