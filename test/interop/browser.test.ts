import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { build } from "esbuild";
import type { Browser } from "playwright-core";
import { beforeAll, describe, expect, test } from "vitest";
import type * as Sdk from "../../client-sdk/index.ts";
import { ROOT } from "../../scripts/project.ts";
import { expectBytes, MiB } from "../support/data.ts";
import { launchChromium } from "./support/chromium.ts";
import { newVolume } from "./support/fixtures.ts";

/** In the page. */
declare const durafs: typeof Sdk;

/** Several chunks. */
const BIG_BYTES = 20 * MiB;

let browser: Browser;
let pageUrl: string;

beforeAll(async () => {
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: ["client-sdk/index.ts"],
    bundle: true,
    platform: "browser",
    globalName: "durafs",
    write: false,
  });
  const site = createServer((request, response) => {
    const isScript = request.url === "/durafs.js";
    response.setHeader("Content-Type", `text/${isScript ? "javascript" : "html"}; charset=utf-8`);
    response.end(
      isScript ? outputFiles[0].text : '<!doctype html><script src="/durafs.js"></script>',
    );
  }).listen(0, "127.0.0.1");
  await once(site, "listening");
  pageUrl = `http://localhost:${(site.address() as AddressInfo).port}/`;
  browser = await launchChromium();

  return async () => {
    await browser.close();
    site.close();
  };
});

/** Runs in the page, so it can use nothing else from this file. */
async function useFileSystem({ bigBytes, ...options }: Sdk.ConnectOptions & { bigBytes: number }) {
  const fs = durafs.connect(options);
  await fs.mkdir("/drafts/año", { recursive: true });
  await fs.writeFile("/drafts/año/note.txt", "héllo");
  await fs.appendFile("/drafts/año/note.txt", " wörld");
  const big = new Uint8Array(bigBytes).map((_, index) => index % 251);
  await new Blob([big]).stream().pipeTo(fs.writeStream("/drafts/big"));
  await fs.rename("/drafts", "/final");

  const back = new Uint8Array(await new Response(fs.readStream("/final/big")).arrayBuffer());
  const seen = {
    names: await fs.readdir("/final"),
    note: await fs.readFile("/final/año/note.txt", "utf8"),
    isBigIntact: back.length === big.length && back.every((byte, index) => byte === big[index]),
    oldPlace: await fs.stat("/drafts").catch((error) => error.code),
  };
  await fs.close();
  return seen;
}

describe.each(["websocket", "http"] as const)("a page on another origin, over %s", (transport) => {
  test("writes, streams, renames and reads", async () => {
    const volume = await newVolume();
    const page = await browser.newPage();
    const used = new Set<string>();
    page.on("websocket", (socket) => socket.on("framereceived", () => used.add("websocket")));
    page.on("request", (request) => request.method() === "POST" && used.add("http"));
    await page.goto(pageUrl);

    const options = { ...volume.options, transport, bigBytes: BIG_BYTES };
    expect(await page.evaluate(useFileSystem, options)).toEqual({
      names: ["año", "big"],
      note: "héllo wörld",
      isBigIntact: true,
      oldPlace: "ENOENT",
    });
    expect([...used]).toEqual([transport]);
    const big = new Uint8Array(BIG_BYTES).map((_, index) => index % 251);
    expectBytes(await volume.connect().readFile("/final/big"), big);
    expect(await volume.fsck()).toEqual([]);
  });

  test("learns that its token is wrong", async () => {
    const { options } = await newVolume();
    const page = await browser.newPage();
    await page.goto(pageUrl);
    const code = await page.evaluate(
      (wrong) =>
        durafs
          .connect(wrong)
          .stat("/")
          .catch((error) => error.code),
      { ...options, transport, token: "wrong" },
    );
    expect(code).toBe("EACCES");
  });
});
