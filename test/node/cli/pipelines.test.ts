import { spawn } from "node:child_process";
import { once } from "node:events";
import * as net from "node:net";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { codeOf } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { MAIN, newUser } from "./support.ts";

const server = useServer();

/** A command that is still running, a line at a time. */
function attend(child) {
  onTestFinished(() => void child.kill("SIGKILL"));
  const linesOf = (input) => {
    const lines = createInterface({ input })[Symbol.asyncIterator]();
    return async () => (await lines.next()).value;
  };
  const status = once(child, "exit").then(([code]) => code);
  return { child, out: linesOf(child.stdout), err: linesOf(child.stderr), status };
}

test("watch prints safe lines, and ends in silence on Ctrl-C", async () => {
  const { fs, start, fails } = await newUser(server);
  await fs.mkdir("/d");
  const { child, out, err, status } = attend(start("watch d"));
  expect(await err()).toBe("Watching /d");
  await fs.writeFile("/d/a\x1b[2J\n", "");
  await fs.rename("/d", "/e");
  expect([await out(), await out()]).toEqual(["rename /d/a\\u001b[2J\\u000a", "rename /d"]);
  child.kill("SIGINT");
  expect([await status, await err()]).toEqual([130, undefined]);
  await Promise.all([fails("watch d", 1, /ENOENT/), fails("watch e --cursor x", 2, /cursor/)]);
});

test("watch goes on from a cursor, and ends in silence when its reader has gone", async () => {
  const { fs, start } = await newUser(server, 4);
  const first = attend(start("watch -r / --json"));
  expect(JSON.parse(await first.err())).toMatchObject({ ready: true, path: "/" });
  await fs.mkdir("/d");
  const { cursor } = JSON.parse(await first.out());
  first.child.stdout.destroy();
  await fs.writeFile("/d/f", "");
  expect([await first.status, await first.err()]).toEqual([141, undefined]);
  const second = attend(start(`watch -r / --json --cursor ${cursor}`));
  expect(JSON.parse(await second.out())).toMatchObject({ eventType: "rename", path: "/d/f" });
});

test.for([
  ["the end of its input", (child) => child.stdin.end(), 0, 0, undefined],
  ["Ctrl-C", (child) => child.kill("SIGINT"), 130, 1, expect.stringMatching(/EPIPE/)],
  // As at a terminal, where it also ends what feeds the pipe.
  ["both", (it) => it.stdin.end() && it.kill("SIGINT"), 130, 1, expect.stringMatching(/EPIPE/)],
])("cat follows put --live, until %s", async ([, end, putStatus, catStatus, complaint]) => {
  const { start } = await newUser(server);
  const cat = attend(start("cat --follow --wait /new/log"));
  const put = attend(start("put --live - /new/log", null));
  for (const line of ["one", "two"]) {
    put.child.stdin.write(`${line}\n`);
    expect(await cat.out()).toBe(line);
  }
  end(put.child);
  expect([await put.status, await put.err()]).toEqual([putStatus, undefined]);
  expect([await cat.status, await cat.err()]).toEqual([catStatus, complaint]);
});

test("put --live aborts the file if its source fails", async () => {
  const { fs, env } = await newUser(server);
  await using listener = net.createServer({ pauseOnConnect: true }).listen(0, "127.0.0.1");
  await once(listener, "listening");
  const source = net.connect(listener.address().port, "127.0.0.1");
  const [input] = await once(listener, "connection");
  const put = spawn(process.execPath, [MAIN, "put", "--live", "-", "/f"], { env, stdio: [input] });
  input.destroy();
  source.write("part");
  const reader = fs.readStream("/f", { follow: true, wait: true }).getReader();
  await reader.read();
  source.resetAndDestroy();
  const [complaint, [status]] = await Promise.all([text(put.stderr), once(put, "exit")]);
  expect([complaint, status]).toEqual([expect.stringMatching(/ECONNRESET/), 1]);
  expect(await codeOf(reader.read())).toBe("EPIPE");
});

test("put --live is refused before its source speaks, and takes no ordinary file", async () => {
  const { fs, start, fails } = await newUser(server);
  await fs.mkdir("/d");
  const { err, status } = attend(start("put --live - /d", null));
  await fails(["put", "--live", MAIN, "/f"], 2, /one pipe/);
  expect([await status, await err()]).toEqual([1, expect.stringMatching(/EISDIR/)]);
});
