import { expect, onTestFinished, test } from "vitest";
import { SECRET } from "../support/admin.ts";
import { furnish } from "../support/mounted-volume.ts";
import { survey } from "../support/planting.ts";
import { useServer } from "../support/use-server.ts";
import { launchChromium } from "./support/chromium.ts";
import { openConsole } from "./support/console.ts";

const server = useServer({ buckets: ["FILES"] });

test("the console renames a folder in a mount, and moves it out unless the name is taken", async () => {
  const volume = await server.createVolume(8);
  const fs = server.connect({ volume });
  const browser = await launchChromium();
  onTestFinished(() => Promise.all([fs.close(), browser.close()]));
  await furnish(server, volume).mount("/m", { "d/a": "a", "d/sub/b": "b", taken: "new" });
  await fs.writeFile("/taken", "old");
  const ui = await openConsole(browser, { url: server.url, volume });
  await ui.signIn(SECRET);
  await ui.row("m").dblclick();

  await ui.choose("d");
  await ui.press("Rename");
  await ui.dialog.getByRole("textbox").fill("e");
  await ui.press("Rename");
  await ui.dialog.waitFor({ state: "detached" });
  await ui.row("e").waitFor();

  await ui.page.getByRole("listbox").press("Control+a");
  await ui.press("Move");
  await ui.page.getByLabel("To folder").fill("/");
  await ui.press("Move here");
  await ui.sees("taken: That name is taken.");
  const moved = { "e/a": "a", "e/sub/b": "b" };
  expect(await survey(fs, "/")).toEqual({ ...moved, "m/taken": "new", taken: "old" });
});
