/** What an actor can try, each with its effect on the model and the reasons to refuse it. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../../client-sdk/public.ts";
import { concatBytes } from "../../../protocol/model/bytes.ts";
import { MiB } from "../../../protocol/model/limits.ts";
import type { Random } from "../../support/random.ts";
import { sleep } from "../platform/world.ts";
import { deviceOf, FOLDER, isWithin, type Room } from "./room.ts";
import { assertWalks } from "./walks.ts";

export interface Props {
  room: Room;
  random: Random;
  /** The actor's client, which may go through a sub. */
  fs: FileSystem;
  plainFs: FileSystem;
  hasQuota: boolean;
  fresh(): Uint8Array;
  /** It throws an error whose `status` is the response's, unless that is a success. */
  dav(method: string, path: string, headers?: object, body?: unknown): Promise<unknown>;
  /** Starts work as another client, and gives its end. */
  meanwhile(work: (fs: FileSystem) => Promise<unknown>): Promise<unknown>;
}

export interface Move {
  /** The paths that it changes, and those that it only reads. */
  changes: string[];
  reads?: string[];
  /** Whether it is bound to be refused, apart from locks, scopes and the read-only mount. */
  isDoomed?: boolean;
  /** Whether it takes many calls, so that a failure of the platform may leave it half done. */
  isInSteps?: boolean;
  /** Whether it leaves alone what is below its paths, so that no lock there stops it. */
  isShallow?: boolean;
  attempt(): Promise<unknown>;
  effect(): unknown;
}

export const LOCK_INFO =
  '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';

const anything = ({ random }: Props) => random.pick(["file", FOLDER] as const);

function write(props: Props, send: (path: string, data: Uint8Array) => Promise<unknown>): Move {
  const [path, data] = [props.room.place("file"), props.fresh()];
  return {
    changes: [path],
    attempt: () => send(path, data),
    effect: () => props.room.tree.set(path, data),
  };
}

function removal({ room }: Props, path: string | undefined, attempt: Move["attempt"]) {
  return path && { changes: [path], attempt, effect: () => room.remove(path) };
}

/** Two paths of one kind, of which the first is there and neither is within the other. */
function pair({ room }: Props, kind: "file" | typeof FOLDER): string[] {
  const [from, to] = [room.taken(kind), room.place(kind)];
  return from && !isWithin(from, to) && !isWithin(to, from) ? [from, to] : [];
}

function davTransfer(props: Props, method: "COPY" | "MOVE"): Move | undefined {
  const { room, random, dav } = props;
  const [from, to] = pair(props, anything(props));
  const Overwrite = random.pick(["T", "T", "F"]);
  return (
    from && {
      changes: method === "MOVE" ? [from, to] : [to],
      reads: [from],
      isDoomed: Overwrite === "F" && room.tree.has(to),
      isInSteps: true,
      attempt: () => dav(method, from, { Destination: to, Overwrite }),
      effect: () => (method === "MOVE" ? room.move(from, to) : room.copy(from, to)),
    }
  );
}

/** Each gives nothing if the room has nothing to try it on. */
export const MOVES: Record<string, (props: Props) => Move | undefined> = {
  write: (props) => write(props, (path, data) => props.fs.writeFile(path, data)),

  /** Another client's transaction has the file's write lock, or has been refused it. */
  contendedWrite: (props) =>
    write(props, async (path, data) => {
      const giveUp = async (tx: FileSystem) => {
        await tx.writeFile(path, "never committed").finally(() => sleep(300));
        throw new Error("it gives up");
      };
      const rival = props.meanwhile((fs) => fs.transaction(giveUp).catch(() => {}));
      await sleep(props.random.below(100));
      await props.fs.writeFile(path, data).finally(() => rival);
    }),

  liveWrite: (props) => ({
    ...write(props, async (path, data) => {
      const writer = props.fs.writeStream(path, { live: true }).getWriter();
      await writer.write(data.subarray(0, 4));
      await sleep(props.random.below(2000));
      await writer.write(data.subarray(4));
      await writer.close();
    }),
    isInSteps: true,
  }),

  append({ room, fs, fresh }) {
    const [path, data] = [room.taken("file"), fresh()];
    const effect = () => room.tree.set(path, concatBytes([room.tree.get(path), data]));
    return path && { changes: [path], attempt: () => fs.appendFile(path, data), effect };
  },

  mkdir({ room, fs }) {
    const path = room.place(FOLDER);
    const effect = () => room.tree.set(path, FOLDER);
    return {
      changes: [path],
      isDoomed: room.tree.has(path),
      attempt: () => fs.mkdir(path),
      effect,
    };
  },

  remove(props) {
    const path = props.room.taken(anything(props));
    return removal(props, path, () => props.fs.rm(path, { recursive: true }));
  },

  removeDot(props) {
    const path = props.room.taken(FOLDER);
    const move = removal(props, path, () => props.fs.rm(`${path}/.`, { recursive: true }));
    return move && { ...move, isDoomed: true };
  },

  rename(props) {
    const [from, to] = pair(props, "file");
    return (
      from && {
        changes: [from, to],
        isDoomed: deviceOf(from) !== deviceOf(to),
        attempt: () => props.fs.rename(from, to),
        effect: () => props.room.move(from, to),
      }
    );
  },

  /** As `mv` does it: by copying, where a rename will not do. */
  move(props) {
    const { room, fs } = props;
    const [from, to] = pair(props, anything(props));
    const isFull = [...room.tree.keys()].some((path) => path.startsWith(`${to}/`));
    return (
      from && {
        changes: [from, to],
        isDoomed: isFull,
        isInSteps: true,
        attempt: () => fs.move(from, to),
        effect: () => room.move(from, to),
      }
    );
  },

  transaction(props) {
    const [[from, to], data] = [pair(props, "file"), props.fresh()];
    const work = (tx: FileSystem) => tx.rename(from, to).then(() => tx.writeFile(from, data));
    return (
      from && {
        changes: [from, to],
        isDoomed: !!(deviceOf(from) ?? deviceOf(to)),
        attempt: () => props.fs.transaction(work, { attempts: 1000 }),
        effect: () => [props.room.move(from, to), props.room.tree.set(from, data)],
      }
    );
  },

  chown(props) {
    const { room, fs, random } = props;
    const [path, uid] = [room.taken(anything(props)), 1 + random.below(1000)];
    const effect = () => room.owners.set(path, uid);
    return (
      path && { changes: [path], isShallow: true, attempt: () => fs.chown(path, uid, uid), effect }
    );
  },

  /** Only the shard can tell that a file which is open in a sub has left it. */
  leaveSub({ room, plainFs: fs }) {
    const from = room.taken("file");
    if (!from || deviceOf(from)) return undefined;
    const [root, other] = isWithin(from, room.plain)
      ? [room.plain, room.ephemeral]
      : [room.ephemeral, room.plain];
    const to = `${other}/f`;
    async function attempt() {
      await using file = await fs.sub(root).open(from.slice(root.length), "r+");
      await fs.rename(from, to);
      await assert.rejects(file.write("escaped"), { code: "EACCES" }, "a sub reached outside");
    }
    return { changes: [from, to], attempt, effect: () => room.move(from, to) };
  },

  writeReadOnly(props) {
    const move = write(props, (path, data) =>
      props.plainFs.sub("/", { readOnly: true }).writeFile(path, data),
    );
    return { ...move, isDoomed: true };
  },

  outgrowQuota({ room, fs, hasQuota }) {
    const path = room.taken("file");
    if (!hasQuota || !path || deviceOf(path)) return undefined;
    const attempt = () => fs.truncate(path, 2048 * MiB);
    return { changes: [path], isDoomed: true, attempt, effect: assert.fail };
  },

  /** It reads the room through the actor's own client, with its token and perhaps a sub. */
  walk({ room, random, fs }) {
    const top = (random.chance(0.3) && room.taken(FOLDER)) || random.pick(room.tops);
    return { changes: [], reads: [top], attempt: () => assertWalks(fs, room, top), effect() {} };
  },

  davPut: (props) => write(props, (path, data) => props.dav("PUT", path, {}, data)),

  davDelete(props) {
    const path = props.room.taken(anything(props));
    return removal(props, path, () => props.dav("DELETE", path));
  },

  davCopy: (props) => davTransfer(props, "COPY"),
  davMove: (props) => davTransfer(props, "MOVE"),
};
