import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import type { FileSystem } from "../../client-sdk/node.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { bytes, expectBytes, times } from "../support/data.ts";
import { freePort } from "../support/ports.ts";
import { startServerProcess } from "../support/server-process.ts";

const KILLS = 4;
/** Of each writer, between one kill and the next. */
const CALLS_PER_LIFE = 6;
const TRANSPORTS = ["websocket", "http"] as const;
const SHARED_LOG = "/log";

/** Makes numbered calls, none of which may run twice or not at all without it showing. */
interface Writer {
  prepare?(fs: FileSystem): Promise<unknown>;
  call(fs: FileSystem, index: number): Promise<unknown>;
  verify(fs: FileSystem, count: number): Promise<void>;
}

const numbered = (count: number) => times(count, String).sort();

function files(dir: string, size: number): Writer {
  return {
    call: (fs, index) => fs.writeFile(`${dir}/${index}`, bytes(size, index), { flag: "wx" }),
    async verify(fs, count) {
      expect(await fs.readdir(dir)).toEqual(numbered(count));
      for (let index = 0; index < count; index++) {
        expectBytes(await fs.readFile(`${dir}/${index}`), bytes(size, index));
      }
    },
  };
}

function appends(dir: string): Writer {
  return {
    call: (fs, index) => fs.appendFile(SHARED_LOG, `${dir} ${index}\n`),
    async verify(fs, count) {
      const lines = (await fs.readFile(SHARED_LOG, "utf8")).split("\n");
      const own = lines.filter((line) => line.startsWith(`${dir} `));
      expect(own).toEqual(times(count, (index) => `${dir} ${index}`));
    },
  };
}

function mkdirs(dir: string): Writer {
  return {
    call: (fs, index) => fs.mkdir(`${dir}/${index}`),
    async verify(fs, count) {
      expect(await fs.readdir(dir, { recursive: true })).toEqual(numbered(count));
    },
  };
}

/** Passes one entry round a ring of directories, which hash to different shards. */
function renames(dir: string, kind: "file" | "directory"): Writer {
  const stops = times(16, (stop) => `stop-${stop}`);
  const place = (index: number) => `${stops[index % stops.length]}/${index}`;
  const file = (index: number) => (kind === "file" ? place(index) : `${place(index)}/file`);
  return {
    async prepare(fs) {
      await Promise.all(stops.map((stop) => fs.mkdir(`${dir}/${stop}`)));
      if (kind === "directory") await fs.mkdir(`${dir}/${place(0)}`);
      await fs.writeFile(`${dir}/${file(0)}`, "passed on");
    },
    call: (fs, index) => fs.rename(`${dir}/${place(index)}`, `${dir}/${place(index + 1)}`),
    async verify(fs, count) {
      const expected = [...new Set([...stops, place(count), file(count)])];
      expect((await fs.readdir(dir, { recursive: true })).sort()).toEqual(expected.sort());
      expect(await fs.readFile(`${dir}/${file(count)}`, "utf8")).toBe("passed on");
    },
  };
}

const WRITERS: Record<string, (dir: string) => Writer> = {
  small: (dir) => files(dir, 100),
  chunked: (dir) => files(dir, 2 * LIMITS.inlinePatchBytes),
  appends,
  mkdirs,
  "file-renames": (dir) => renames(dir, "file"),
  "directory-renames": (dir) => renames(dir, "directory"),
};

test("calls ride out kill -9, and each takes effect exactly once", async () => {
  const persistTo = await mkdtemp(join(tmpdir(), "durafs-restart-"));
  const options = { persistTo, port: await freePort() };
  let server = await startServerProcess(options);
  let isWriting = true;
  onTestFinished(async () => {
    isWriting = false;
    await server.kill();
    await rm(persistTo, { recursive: true });
  });
  const restart = async () => {
    await server.kill();
    server = await startServerProcess(options);
  };

  const volume = await server.createVolume(8);
  const clients = TRANSPORTS.map((transport) => server.connect({ volume, transport }));
  const runs = clients.flatMap((fs, client) =>
    Object.entries(WRITERS).map(([name, make]) => {
      const dir = `/${TRANSPORTS[client]}-${name}`;
      return { fs, dir, writer: make(dir), acknowledged: 0 };
    }),
  );
  for (const { fs, dir, writer } of runs) {
    await fs.mkdir(dir);
    await writer.prepare?.(fs);
  }

  // No writer ever pauses, so a kill finds each of them in the middle of a call.
  let onAcknowledged = () => {};
  const writing = Promise.all(
    runs.map(async (run) => {
      while (isWriting) {
        await run.writer.call(run.fs, run.acknowledged);
        run.acknowledged++;
        onAcknowledged();
      }
    }),
  );
  function everyWriterAdvances() {
    const goals = runs.map((run) => run.acknowledged + CALLS_PER_LIFE);
    const reached = Promise.withResolvers<void>();
    onAcknowledged = () => {
      if (runs.every((run, index) => run.acknowledged >= goals[index])) reached.resolve();
    };
    return Promise.race([reached.promise, writing]);
  }

  await everyWriterAdvances();
  for (let kill = 0; kill < KILLS; kill++) {
    await restart();
    await everyWriterAdvances();
  }
  isWriting = false;
  await writing;
  await Promise.all(clients.map((fs) => fs.close()));

  // Once more, so that the last calls too are read from disk and not from an object's memory.
  await restart();
  const reader = server.connect({ volume });
  await Promise.all(runs.map(({ writer, acknowledged }) => writer.verify(reader, acknowledged)));
  await reader.close();
  expect(await server.fsck(volume, { deep: true })).toEqual([]);
});
