import type { FileSystem, VolumeStatus } from "../client-sdk/public.ts";
import type { Bytes } from "../protocol/model/bytes.ts";
import type { MountStatus } from "../protocol/wire/mounts.ts";

/** What a workload may ask of a filesystem. A peer needs no more than this. */
export interface Client {
  mkdir(path: string, options: { recursive: true }): Promise<unknown>;
  writeFile(path: string, data: Bytes): Promise<void>;
  readFile(path: string): Promise<Uint8Array>;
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
}
