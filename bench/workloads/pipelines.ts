import assert from "node:assert/strict";
import { once } from "node:events";
import { type AddressInfo, createConnection, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { EPHEMERAL_XATTR, type FileSystem } from "../../client-sdk/public.ts";
import { KiB, MiB } from "../../protocol/model/limits.ts";
import { bytes } from "../../test/support/random.ts";
import { type Caller, measureCalls, timed } from "../measure.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const TARGETS = ["WebSocket, 1 shard", "WebSocket, 8 shards"] as const;
const onEach = (run: (subject: Subject) => Promise<Row>) =>
  TARGETS.map((target) => ({ target, run }));

const PARTS = 200;
const PART = bytes(64 * KiB);
const WORK_MS_PER_PART = 10;

/** Each stage takes the same time over each byte. It sleeps, since real ones would not share cores. */
async function runStages(clients: FileSystem[], top: string, isLive: boolean): Promise<void> {
  const stages = clients.map((fs, index) => async () => {
    const source =
      index === 0
        ? Array.from({ length: PARTS }, () => PART)
        : fs.readStream(`${top}/${index - 1}`, { follow: isLive, wait: isLive });
    const writer = fs.writeStream(`${top}/${index}`, { live: isLive }).getWriter();
    for await (const part of source) {
      for (let offset = 0; offset < part.length; offset += PART.length) {
        const piece = part.subarray(offset, offset + PART.length);
        await Promise.all([writer.ready, sleep((WORK_MS_PER_PART * piece.length) / PART.length)]);
        void writer.write(piece);
      }
    }
    await writer.close();
  });
  if (isLive) await Promise.all(stages.map((stage) => stage()));
  else for (const stage of stages) await stage();
}

export const pipeline: Workload = {
  description: `Three stages over ${PARTS} parts of 64 KiB, each working ${WORK_MS_PER_PART} ms on a part`,
  cases: onEach(async ({ connect }) => {
    const fs = connect({});
    const clients = [fs, connect({}), connect({})];
    const secondsOf = async (top: string, isLive: boolean) => {
      await fs.mkdir(top);
      await fs.setxattr(top, EPHEMERAL_XATTR, "600");
      const { seconds } = await timed(() => runStages(clients, top, isLive));
      const result = await connect({}).readFile(`${top}/2`);
      assert.equal(Buffer.compare(result, Buffer.concat(Array<Uint8Array>(PARTS).fill(PART))), 0);
      return seconds;
    };
    const [inTurn, live] = [await secondsOf("/turn", false), await secondsOf("/live", true)];
    return {
      "in turn, s": inTurn.toFixed(2),
      "live, s": live.toFixed(2),
      share: (live / inTurn).toFixed(2),
    };
  }),
};

const ONE_WAY_MS = 20;
const SAMPLES = 40;

/** Loopback has no round trip to speak of, so this adds one. */
async function distant(url: string): Promise<string> {
  const relay = (from: Socket, to: Socket) => {
    from.setNoDelay().unref();
    from.on("data", (data) => setTimeout(() => to.write(data), ONE_WAY_MS));
    from.on("close", () => setTimeout(() => to.destroy(), ONE_WAY_MS)).on("error", () => {});
  };
  const server = createServer((near) => {
    const far = createConnection(Number(new URL(url).port), "127.0.0.1");
    relay(near, far);
    relay(far, near);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

async function medianMs(sample: () => Promise<unknown>): Promise<number> {
  const times: number[] = [];
  while (times.length < SAMPLES) {
    times.push(1000 * (await timed(sample)).seconds);
    await sleep(6 * ONE_WAY_MS);
  }
  return present(times.sort((a, b) => a - b)[SAMPLES / 2]);
}

export const latency: Workload = {
  description: `From the start of a write at the server to a reader ${2 * ONE_WAY_MS} ms away; medians`,
  cases: onEach(async ({ connect, url }) => {
    const writer = connect({});
    await using reader = connect({ url: await distant(url) });
    const live = writer.writeStream("/live", { live: true }).getWriter();
    await live.write("x");
    const roundTrip = await medianMs(() => reader.stat("/live"));

    const watcher = reader.watch("/");
    await watcher.ready;
    const event = await medianMs(async () => {
      const [next] = await Promise.all([watcher.next(), writer.writeFile("/f", "x")]);
      assert(!next.done);
      assert.equal(next.value.filename, "f");
    });
    await watcher.return();

    const follower = reader.readStream("/live", { follow: true }).getReader();
    await follower.read();
    const followed = await medianMs(async () => {
      const [{ value }] = await Promise.all([follower.read(), live.write("x")]);
      assert.equal(value?.length, 1);
    });
    await live.close();
    return {
      "round trip, ms": roundTrip.toFixed(1),
      "event, round trips": (event / roundTrip).toFixed(2),
      "followed write, round trips": (followed / roundTrip).toFixed(2),
    };
  }),
};

const WRITERS = 4;

export const ephemeral: Workload = {
  description: `New files of 1 MiB, from ${WRITERS} callers`,
  cases: [false, true].map((isEphemeral) => ({
    target: TARGETS[0],
    async run({ connect }) {
      const [fs, data] = [connect({}), bytes(MiB)];
      if (isEphemeral) await fs.setxattr("/", EPHEMERAL_XATTR, "600");
      let files = 0;
      const row = await measureCalls(
        Array<Caller>(WRITERS).fill(() => fs.writeFile(`/${files++}`, data)),
      );
      const { r2 } = await fs.locate("/");
      assert.equal(Buffer.compare(await connect({}).readFile("/0"), data), 0);
      return { ephemeral: String(isEphemeral), ...row, "share in R2": r2 / (files * MiB) };
    },
  })),
};
