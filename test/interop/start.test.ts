import { expect, inject, onTestFinished, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { freePort, untilPortCloses } from "../support/ports.ts";
import { run, scratchDirectory } from "./support/fixtures.ts";
import { npmStart } from "./support/npm-start.ts";

test("takes any secret from the environment, shows it nowhere, and stops on SIGTERM", async () => {
  const unique = crypto.randomUUID();
  const secret = `it's "$HOME" \\$ \\n #${unique}\\`;
  const port = await freePort();
  const server = npmStart(port, await scratchDirectory(), secret);
  onTestFinished(server.stop);
  await server.ready();

  const headers = { Authorization: `Bearer ${secret}` };
  expect((await fetch(`${server.url}/v1/volumes`, { headers })).status).toBe(200);
  expect((await run(ROOT, "ps", "-A", "-ww", "-o", "args")).includes(unique)).toBe(false);

  await server.stop();
  await untilPortCloses(port);
  expect(server.printed.stdout).not.toContain(unique);
  expect(server.printed.stderr).toBe("");
});

test("says in one line that the port is in use", async () => {
  const port = Number(new URL(inject("serverUrl")).port);
  const second = npmStart(port, await scratchDirectory(), "secret");
  expect(await second.ended).toBe(1);
  expect(second.printed.stderr).toMatch(new RegExp(`^durafs: port ${port} is in use.*\n$`));
});
