import { expect, onTestFinished, vi } from "vitest";
import { ShardObject } from "../../../durable-objects/shard/index.ts";
import { childSlot, ROOT_SLOT } from "../../../protocol/format/slots.ts";
import { MINUTE } from "../../../protocol/model/limits.ts";
import { History, type Wish } from "../../consistency/history.ts";
import { assertSound } from "../aftermath.ts";
import { type Client, Deployment } from "../deployment.ts";

export const SHARDS = 4;

/** A path below `parent` for a new directory that this shard of four will own. */
export function directoryOn(shard: number, parent = "", stem = "d"): string {
  const parentSlot = parent.split("/").slice(1).reduce(childSlot, ROOT_SLOT);
  for (let number = 0; ; number++) {
    const name = `${stem}${number}`;
    if (childSlot(parentSlot, name) % SHARDS === shard) return `${parent}/${name}`;
  }
}

/** `"rename /a /b"`, or `"append /f 10"`. */
function wishOf(line: string | Wish): Wish {
  if (typeof line !== "string") return line;
  const [op, path, last] = line.split(" ");
  const rest = op === "rename" ? { to: last } : { length: Number(last ?? 1) };
  return { op: op as Wish["op"], path: path === "/" ? "" : path, ...rest };
}

/**
 * Runs `trial` for step 1, 2 and so on, until its victim has too few steps to reach the crash.
 * A trial says whether the victim crashed, and the first one has to.
 */
export async function crashAtEachStep(trial: (step: number) => Promise<boolean>): Promise<void> {
  expect(await trial(1), "the victim takes no part, so it never crashed").toBe(true);
  for (let step = 2; await trial(step); step++);
}

/**
 * For one test, no shard decides as it votes, so that any of them can be the last to hear of a
 * commit. That is also how transactions commit, and everything on the shards of an older release.
 */
export function withoutAgents(): void {
  const { prepare } = ShardObject.prototype;
  const spy = vi.spyOn(ShardObject.prototype, "prepare").mockImplementation(function (request) {
    return prepare.call(this, { ...request, decides: undefined });
  });
  onTestFinished(() => spy.mockRestore());
}

/** A calm deployment, in which a script decides when messages arrive. */
export async function newStage(settings: object = { shards: SHARDS }, variables = {}) {
  const deployment = new Deployment(1, variables);
  onTestFinished(() => deployment[Symbol.dispose]());
  const { world, network, volume } = deployment;
  await deployment.asAdmin(({ json }) => json("PUT", `/v1/volumes/${volume}`, settings));
  const history = new History();
  const connect = (transport = "http", options = {}) =>
    deployment.connect(transport, { retryMs: 5 * MINUTE, ...options });
  const usual = await connect();

  /** Starts a call. Its `output` is set once it has ended. */
  function begin(line: string | Wish, { fs, process }: Client = usual) {
    const performed = deployment.start(process, () => history.perform(fs, wishOf(line)));
    const call = {
      output: undefined as string | undefined,
      end: async () => (await deployment.finish(performed)).output,
    };
    void performed.then(({ output }) => Object.assign(call, { output }));
    return call;
  }

  /** For calls that the history does not record. */
  const run = <T>(work: (fs: Client["fs"]) => Promise<T>, { fs, process } = usual) =>
    deployment.finish(deployment.start(process, () => work(fs)));

  /** Has the volume split a shard, as if the shard had asked. It does not wait for the end. */
  async function split(index: number) {
    const { disk } = deployment.hosts.get(`shard/${index}`);
    const { volume: ref } = JSON.parse(disk.query("SELECT json FROM identity")[0].json);
    const depth = disk.query("SELECT depth FROM totals")[0].depth ?? ref.baseDepth;
    const stub = deployment.env.DURAFS_VOLUME.getByName(volume);
    expect(await deployment.asAdmin(() => stub.requestSplit(ref.id, { index, depth }))).toBe(true);
  }

  const describe = () => deployment.asAdmin(({ json }) => json("GET", `/v1/volumes/${volume}`));

  return {
    run,
    deployment,
    history,
    connect,
    begin,
    call: (line: string | Wish, client?: Client) => begin(line, client).end(),
    pass: (ms: number) => world.run(ms),
    host: (name: string) => deployment.hosts.get(name),

    split,
    describe,

    /** Splits a shard and lets `ms` pass, by when the split has to be over. */
    async splitWithin(index: number, ms: number) {
      const before = (await describe()).shards.length;
      await split(index);
      await world.run(ms);
      const ready = (await describe()).shards.filter(({ isSplitting }) => !isSplitting);
      expect(ready, "the shards after the split").toHaveLength(before + 1);
    },

    async prepare(...lines: string[]) {
      for (const line of lines) expect(await begin(line).end(), line).toBe("ok");
    },

    /** Runs until a message like this is on its way, and stops it there. */
    async intercept(pattern: RegExp) {
      const caught = network.hold(pattern);
      expect(await world.run(30 * MINUTE, () => caught.length > 0), `${pattern}`).toBe("done");
      return caught[0];
    },

    /** The same checks as after a random run. */
    end: () => assertSound(deployment, history),

    /** The same, after calls that were not recorded. */
    async clearAndEnd() {
      await run(async (fs) => {
        for (const name of await fs.readdir("/")) await fs.rm(`/${name}`, { recursive: true });
      });
      await assertSound(deployment, new History());
    },
  };
}
