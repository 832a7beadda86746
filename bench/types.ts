import type { FileSystem, VolumeStatus } from "../client-sdk/public.ts";
import type { Bytes } from "../protocol/model/bytes.ts";
import type { MountStatus } from "../protocol/wire/mounts.ts";

/** What a workload may ask of a filesystem. A peer needs no more than this. */
export interface Client {
  mkdir(path: string, options: { recursive: true }): Promise<unknown>;
  writeFile(path: string, data: Bytes | string): Promise<void>;
  readFile(path: string): Promise<Uint8Array>;
  readFile(path: string, encoding: "utf8"): Promise<string>;
  stat(path: string): Promise<{ size: number }>;
  readdir(path: string): Promise<string[]>;
  rename(from: string, to: string): Promise<void>;
  unlink(path: string): Promise<void>;
  readStream?(path: string): ReadableStream<Uint8Array>;
  writeStream?(path: string): WritableStream<Uint8Array>;
}

export type ShardStatus = VolumeStatus["shards"][number];

/** An empty filesystem on a server of its own. */
export interface Subject {
  fs: Client;
  url: string;
  /** Another client of the same filesystem. */
  connect(options: object): FileSystem;
  /** Gives a way to ask for the mount's status. */
  mount(path: string, settings: object): Promise<() => Promise<MountStatus>>;
  shards(): Promise<ShardStatus[]>;
  /** Since the server started. Undefined where the system does not tell. */
  serverPeakRssBytes(): number | undefined;
  /** What the Worker's isolate holds after a collection. Only a target that is inspected tells. */
  isolateBytes(): Promise<number>;
  /** Throws if the filesystem is unsound. */
  check(): Promise<void>;
  /** Keeps the server off the processor until `resume`. */
  pause(): void;
  resume(): void;
  stop(): Promise<void>;
}

export type Target = () => Promise<Subject>;

/** One line of a table: a value for each heading. */
export type Row = Record<string, string | number>;

export interface Case {
  /** A name in `TARGETS`. */
  target: string;
  run(subject: Subject): Promise<Row | Row[]>;
}

export interface Workload {
  description: string;
  cases: Case[];
  /** A line to print below the table. */
  summary?(rows: Row[]): string | undefined;
}

export type BodyKind = "bytes" | "text";

/** A file with the same number of bytes in either form. */
export interface Sample {
  path: string;
  data: Bytes;
  text: string;
}

export interface Bodies {
  of(file: Sample): Bytes | string;
  checkedRead(fs: Client, file: Sample): Promise<void>;
}

/** A workload in which durafs and its peers take turns. */
export interface Contest {
  description: string;
  /** It is run once with each. */
  bodies: BodyKind[];
  enter(fs: Client, bodies: Bodies): Promise<Entrant>;
}

/** One filesystem that is ready for its turns. */
export interface Entrant {
  /** Works for about this long, or does one whole job. The row has `op/s`. */
  run(ms: number): Promise<Row>;
  /** Gets ready for a turn, in about this long at most. */
  wake(ms: number): Promise<unknown>;
  /** Throws if the turns have not left what they should. */
  check(): Promise<void>;
}

export type Order = "warm up" | "turn" | "profile" | "check";
