import type { Browser, BrowserContextOptions } from "playwright-core";
import { expect, onTestFinished } from "vitest";

/** The console in a new tab. By the test's end it must have thrown nothing, and called nobody else. */
export async function openConsole(
  browser: Browser,
  { url, volume },
  options: BrowserContextOptions = {},
) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (it) => /Content Security|Trusted/i.test(it.text()) && faults.push(it.text()));
  page.on("request", (it) => new URL(it.url()).origin === url || faults.push(it.url()));
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${url}/#/files/${volume}`);

  const row = (name: string) =>
    page.getByRole("option").filter({ has: page.getByText(name, { exact: true }) });
  const dialog = page.getByRole("dialog");
  return {
    ...{ page, dialog, row },
    names: () => page.locator("[role=option] bdi").allTextContents(),
    choose: (name: string) => row(name).locator(".tick").click(),
    press: (name: string) => page.getByRole("button", { name, exact: true }).last().click(),
    sees: (text: string | RegExp) => page.getByText(text).first().waitFor(),

    async signIn(token: string) {
      await page.getByLabel("Token").fill(token);
      await page.keyboard.press("Enter");
    },

    /** A real drop, from outside the browser. */
    async drop(...files: string[]) {
      await page.getByRole("listbox").waitFor();
      const devtools = await context.newCDPSession(page);
      const data = { items: [], files, dragOperationsMask: 1 };
      for (const type of ["dragEnter", "dragOver", "drop"] as const) {
        await devtools.send("Input.dispatchDragEvent", { type, x: 200, y: 300, data });
      }
    },
  };
}
