import * as disk from "node:fs/promises";
import type { Browser } from "playwright-core";
import { beforeAll, expect, test } from "vitest";
import { Semaphore } from "../../client-sdk/concurrency/semaphore.ts";
import { adminOf, SECRET } from "../support/admin.ts";
import { bytes, expectBytes, MiB, times } from "../support/data.ts";
import { plant, survey } from "../support/planting.ts";
import { launchChromium } from "./support/chromium.ts";
import { openConsole } from "./support/console.ts";
import { newVolume, run, scratchDirectory } from "./support/fixtures.ts";

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
  return () => browser.close();
});

async function signedIn(tree = {}, options = {}, shards = 8) {
  const volume = await newVolume(shards);
  const fs = volume.connect();
  await plant(fs, "/", tree);
  const ui = await openConsole(browser, volume.options, options);
  await ui.signIn(SECRET);
  await ui.sees(/^\d+ items?$/);
  return { ...ui, fs, ...volume.options };
}

const eventually = (look) => expect.poll(look, { timeout: 60_000 });

test("signing in refuses a wrong token, outlasts a reload, and ends by signing out", async () => {
  const { page, signIn, sees, press } = await openConsole(browser, (await newVolume()).options);
  await signIn("wrong");
  await sees(/token is wrong/);
  await signIn(` ${SECRET} `);
  await sees("This folder is empty");
  await page.reload();
  await press("Sign out");
  await page.getByLabel("Token").waitFor();
  expect(await page.evaluate(() => [sessionStorage.length, localStorage.length])).toEqual([0, 0]);
});

test("dropped files and folders go up with progress, and replace nothing unasked", async () => {
  const { fs, page, drop, sees, press, names } = await signedIn();
  const home = await scratchDirectory();
  const many = Object.fromEntries(times(120, (index) => [`many/${index}`, String(index)]));
  const tree = { "a/b/c.txt": "c", empty: null, zero: "", ...many };
  await plant(disk, `${home}/tree`, tree);
  await disk.writeFile(`${home}/big`, bytes(20 * MiB));

  const lastChunk = Promise.withResolvers<void>();
  await page.route(/chunks\/\w+\/4\?/, (route) => lastChunk.promise.then(() => route.continue()));
  await drop(`${home}/tree`, `${home}/big`);
  await sees("122 of 123 files, 16 MiB of 20 MiB");
  expect(await page.getByRole("progressbar").evaluate((bar) => bar.value)).toBeCloseTo(0.8);
  lastChunk.resolve();
  await eventually(names).toEqual(["tree", "big"]);
  expect(await survey(fs, "/tree")).toEqual(tree);
  expectBytes(await fs.readFile("/big"), bytes(20 * MiB));

  await disk.writeFile(`${home}/big`, "small now");
  await drop(`${home}/big`);
  await press("Cancel");
  expect((await fs.stat("/big")).size).toBe(20 * MiB);
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press("Upload files")]);
  await chooser.setFiles(`${home}/big`);
  await press("Replace");
  await sees("Uploaded 1 file.");
  expect(await fs.readFile("/big", "utf8")).toBe("small now");
});

test("an upload is not led elsewhere by symlinks, nor ticked by a deleted namesake", async () => {
  const tree = { "d/file": "-> /private/f", "d/folder": "-> /private", "private/f": "kept" };
  const { fs, drop, press, sees, choose, names } = await signedIn({ ...tree, gone: "" });
  const home = await scratchDirectory();
  await plant(disk, home, { "d/file": "new", "d/folder/f": "new", gone: "back" });
  await choose("gone");
  await press("Delete");
  await press("Delete");
  await eventually(names).toEqual(["d", "private"]);
  await drop(`${home}/d`, `${home}/gone`);
  await press("Replace");
  await sees("/d/file is a symlink");
  await sees(/^3 items$/);
  expect(await survey(fs, "/")).toEqual({ ...tree, gone: "back" });
});

test("renaming, moving and deleting lose nothing by accident", async () => {
  const ui = await signedIn({ a: "a", b: "b", c: "c", "into/b": "other b", "old/deep/f": "f" });
  const { fs, dialog, choose, press, sees, names } = ui;
  await choose("a");
  await press("Rename");
  for (const [name, complaint] of [
    ["b", "That name is taken"],
    ["x/y", "cannot contain"],
  ]) {
    await dialog.getByLabel("Name").fill(name);
    await press("Rename");
    await sees(complaint);
  }
  await dialog.getByLabel("Name").fill("z");
  await press("Rename");
  await choose("z");
  await choose("b");
  await press("Move");
  await press("into");
  await press("Move here");
  await sees("b: That name is taken");
  await ui.page.getByLabel("Select all").check();
  for (const name of ["into", "b"]) await choose(name);
  await press("Delete");
  await sees("Delete 2 items?");
  await press("Delete");
  await eventually(names).toEqual(["into", "b"]);
  expect(await survey(fs, "/")).toEqual({ b: "b", "into/b": "other b", "into/z": "a" });
});

test("it works by keyboard alone", async () => {
  const { fs, page, names, sees, dialog } = await signedIn({
    "d/f10": "ten",
    "d/f9": "nine",
    "d/G": "g",
  });
  const type = async (...keys: string[]) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await type("Enter");
  await eventually(names).toEqual(["f9", "f10", "G"]);
  await type("ArrowDown", "Enter");
  await sees(/^ten$/);
  await type("Escape");
  await dialog.waitFor({ state: "detached" });
  await type("F2", "x", "Enter");
  await eventually(names).toEqual(["f9", "G", "x"]);
  await type("Home", "Shift+ArrowDown", "Delete", "Tab", "Enter");
  await eventually(names).toEqual(["x"]);
  await type("Backspace");
  await eventually(names).toEqual(["d"]);
  await type(...times(7, () => "Shift+Tab"), "Enter");
  await page.keyboard.type("made\n");
  await eventually(names).toEqual(["d", "made"]);
  expect(await survey(fs, "/")).toEqual({ "d/x": "ten", made: null });
});

test("images and video are previewed", async () => {
  const { fs, page, row, press, sees, dialog } = await signedIn({ binary: "a\0b" });
  const film = await page.evaluate(async () => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 64, height: 48 });
    const paint = setInterval(() => canvas.getContext("2d").fillRect(0, 0, 64, 48), 10);
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm" });
    const recorded = new Promise<Blob>((resolve) => {
      recorder.ondataavailable = ({ data }) => resolve(data);
    });
    recorder.onstart = () => setTimeout(() => recorder.stop(), 300);
    recorder.start();
    const data = await (await recorded).arrayBuffer();
    clearInterval(paint);
    return [...new Uint8Array(data)];
  });
  await fs.writeFile("/film.webm", new Uint8Array(film));
  await fs.writeFile("/50% #1?.png", await page.screenshot());
  await press("Refresh");

  await row("50% #1?.png").click();
  await eventually(() => dialog.locator("img").evaluate((it) => it.naturalWidth)).toBe(1280);
  await press("Close");
  await row("film.webm").click();
  await eventually(() => dialog.locator("video").evaluate((it) => it.videoWidth)).toBe(64);
  await press("Close");
  await row("binary").click();
  await sees("This file has no preview");
});

test("hostile names, pages and drawings stay inert", async () => {
  const attack = "document.title='run'";
  const name = `<img src=x onerror="${attack}">`;
  const html = `<script>${attack}</script>`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">${html}</svg>`;
  const ui = await signedIn({ [`${name}/page.html`]: html, [`${name}/drawing.svg`]: svg });
  const { page, row, choose, press, dialog } = ui;
  await row(name).click();
  await row("page.html").click();
  expect(await dialog.locator("pre").textContent()).toBe(html);
  expect(await page.getByLabel("Path").textContent()).toContain(name);
  expect(await page.locator("img").count()).toBe(0);
  await press("Close");
  await row("drawing.svg").click();
  await eventually(() => dialog.locator("img").evaluate((it) => it.naturalWidth)).toBe(9);
  await press("Close");

  for (const [file, text] of [
    ["page.html", html],
    ["drawing.svg", svg],
  ]) {
    await choose(file);
    await press("Share");
    await press("Create link");
    const stranger = await browser.newPage();
    const response = await stranger.goto(
      await dialog.getByRole("textbox", { name: "Link" }).inputValue(),
    );
    expect(await response.text()).toBe(text);
    expect(await stranger.evaluate(() => [document.title, origin])).toEqual(["", "null"]);
    await stranger.close();
    await press("Done");
    await choose(file);
  }
  expect(await page.title()).toBe("durafs");
});

test("a file downloads as it is, and a folder as a zip", async () => {
  const tree = { "a/naïve 🙂.txt": "text", empty: null, zero: "" };
  const { fs, page, choose, press, sees } = await signedIn({ note: "hello" });
  await plant(fs, "/d", { ...tree, "..\\up": "kept inside", link: "-> zero" });
  await fs.writeFile("/d/big", bytes(9 * MiB));
  await press("Refresh");
  const home = await scratchDirectory();
  for (const name of ["note", "d"]) {
    await choose(name);
    const [download] = await Promise.all([page.waitForEvent("download"), press("Download")]);
    await download.saveAs(`${home}/${download.suggestedFilename()}`);
    await choose(name);
  }
  await sees("Zipped 4 files, and left out 1 symlink.");
  expect(await disk.readFile(`${home}/note`, "utf8")).toBe("hello");
  await run(home, "env", "LC_ALL=C.UTF-8", "unzip", "-q", "d.zip");
  expectBytes(await disk.readFile(`${home}/d/big`), bytes(9 * MiB));
  await disk.rm(`${home}/d/big`);
  expect(await survey(disk, `${home}/d`)).toEqual({ ...tree, "..%5Cup": "kept inside" });
});

test("a token made here opens its folder alone, until it is revoked", async () => {
  const { page, dialog, press, sees, url, volume } = await signedIn({ "in/seen": "", unseen: "" });
  await page.getByRole("link", { name: "Tokens" }).click();
  await press("New token");
  await dialog.getByLabel("Label").fill("<b>guest</b>");
  await dialog.getByLabel("Folder").fill("/in");
  await press("Create token");
  const token = await dialog.getByRole("textbox", { name: "Token" }).inputValue();
  await press("Done");
  await sees("<b>guest</b>");

  const guest = await openConsole(browser, { url, volume: "default" });
  await guest.signIn(token);
  await eventually(guest.names).toEqual(["seen"]);
  expect(await guest.page.getByRole("button", { name: /Upload|New/ }).count()).toBe(0);
  await press("Revoke");
  await press("Revoke");
  await sees("No tokens yet");
  expect((await adminOf(url).json("GET", `/v1/volumes/${volume}/tokens`)).tokens).toEqual([]);
  await eventually(async () => {
    await guest.press("Refresh");
    return guest.page.getByRole("alert").allTextContents();
  }).toEqual([expect.stringMatching(/Access was refused/)]);
});

test("the folder on show is live, from before it is made until it is left", async () => {
  const { connect, options } = await newVolume();
  const fs = connect();
  const { token } = await adminOf(options.url).createToken(options.volume, { prefix: "/in" });
  const { page, signIn, sees, choose, row, names } = await openConsole(browser, options);
  const sockets = [];
  page.on("websocket", (socket) => {
    const seen = { socket, sent: "" };
    sockets.push(seen);
    socket.on("framesent", ({ payload }) => (seen.sent += payload));
  });
  const listings = () => sockets.flatMap(({ sent }) => sent.match(/withStats/g) ?? []).length;
  await signIn(token);
  await sees("This folder is empty");
  await fs.mkdir("/in/sub", { recursive: true });
  await Promise.all(times(100, (index) => fs.writeFile(`/in/f${index}`, "")));
  await sees(/^101 items$/);

  await page.getByRole("listbox").evaluate((it) => it.scrollTo(0, it.scrollHeight / 2));
  await choose("f55");
  const [place, listed] = [await row("f55").boundingBox(), listings()];
  await Promise.all(times(30, (index) => fs.writeFile(`/in/a${index}`, "")));
  await fs.unlink("/in/f54");
  await fs.rename("/in/f53", "/in/f53 and 54");
  await fs.writeFile("/in/f53 again", "");
  await fs.appendFile("/in/f55", "12345");
  await row("f55").getByText("5 B").waitFor();
  await sees("1 selected of 131 items");
  await eventually(names).toContain("f53 and 54");
  expect([await row("f55").boundingBox(), listings()]).toEqual([place, listed]);
  expect(listed).toBeGreaterThan(0);

  const watches = sockets.filter(({ sent }) => sent.includes("changes"));
  await page.goto(`${options.url}/#/files/${options.volume}/in/sub`);
  await eventually(() => new Set(watches.map(({ socket }) => socket.isClosed()))).toEqual(
    new Set([true]),
  );
  await sees("This folder is empty");
  await fs.rmdir("/in/sub");
  await sees("It does not exist");
});

test("the shards' page follows the volume as it splits", async () => {
  const { page, sees, url } = await signedIn();
  const admin = adminOf(url);
  await admin.json("PUT", "/v1/volumes/splitting", { splitEntries: 20 });
  await page.goto(`${url}/#/shards/splitting`);
  await sees("all slots");
  for (let index = 0; index < 40; index++)
    await admin.request("PUT", `/v1/volumes/splitting/files/${index % 8}/${index}/`);
  await eventually(() => page.getByRole("listitem", { name: /^Shard/ }).count()).toBeGreaterThan(1);
  await eventually(() => page.locator(".totals dd").nth(1).textContent()).toBe("48");
});

test("a folder of 100,000 entries keeps a screenful of rows", async () => {
  const { fs, page, names, sees } = await signedIn({ big: null }, {}, 1);
  const turns = new Semaphore(512);
  await Promise.all(times(100_000, (index) => turns.run(() => fs.writeFile(`/big/${index}`, ""))));
  await page.keyboard.press("Enter");
  await sees(/^100,000 items$/);
  await page.keyboard.press("End");
  await eventually(names).toContain("99999");
  await page.getByRole("listbox").evaluate((it) => it.scrollTo(0, it.scrollHeight / 2));
  await eventually(names).toContain("50000");
  expect((await names()).length).toBeLessThan(100);
  await page.getByLabel("Filter by name").fill("77777");
  await eventually(names).toEqual(["77777"]);
});

test("it fits a phone, and follows the system into the dark", async () => {
  const phone = { viewport: { width: 360, height: 640 }, isMobile: true, hasTouch: true };
  const long = "long name ".repeat(20);
  const { page, row } = await signedIn({ [`${long}/${long}`]: "" }, phone);
  const widest = () =>
    page.evaluate(() =>
      Math.max(
        ...[...document.querySelectorAll("button, a, input, .row")].map(
          (it) => it.getBoundingClientRect().right,
        ),
      ),
    );
  await row(long.trim()).tap();
  await page.getByText("0 B").waitFor();
  await page.locator(".tick").tap();
  await page.getByRole("button", { name: "Delete" }).waitFor();
  expect(await widest()).toBeLessThanOrEqual(360);

  const brightness = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  expect(await brightness()).toBeGreaterThan(200);
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await brightness()).toBeLessThan(50);
});
