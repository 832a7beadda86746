// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import "./platform/globals.ts";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { sessionFor } from "../../client-sdk/session/connect.ts";
import type { Env } from "../../durable-objects/bindings.ts";
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { cacheMemory } from "../../durable-objects/shard/index.ts";
import { HOUR } from "../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import * as worker from "../../src/index.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { adminOf, SECRET } from "../support/admin.ts";
import { Bucket } from "./platform/bucket.ts";
import { Host, type ObjectClass } from "./platform/host.ts";
import { type CallOptions, Network } from "./platform/network.ts";
import { Process } from "./platform/process.ts";
import { SocketEnd } from "./platform/sockets.ts";
import { World } from "./platform/world.ts";

const URL = "https://durafs.test";
const CLASSES = {
  shard: worker.ShardObject,
  coordinator: worker.CoordinatorObject,
  replica: worker.ReplicaObject,
  scratch: worker.ScratchObject,
  mount: worker.MountObject,
  volume: worker.VolumeObject,
  catalog: worker.CatalogObject,
};

export type Transport = "websocket" | "http" | "worker";

export interface Client {
  fs: FileSystem;
  process: Process;
}

/**
 * How often each seed has run. The Worker remembers volumes by name for as long as its module lives,
 * and a name goes into its tokens, so it must be new but not depend on which other seeds have run.
 */
const runs = new Map<number, number>();

/** The real Worker, objects and SDK, with one volume, on a simulated platform. */
export class Deployment {
  readonly world: World;
  readonly network: Network;
  readonly bucket: Bucket;
  /** By names such as `shard/3`. */
  readonly hosts = new Map<string, Host>();
  readonly volume: string;
  readonly admin = adminOf(URL, (url, init) => this.#fetch(url, init));
  readonly env: Env & Record<string, unknown>;
  #clients = 0;

  constructor(seed: number, variables: Record<string, number> = {}) {
    runs.set(seed, (runs.get(seed) ?? 0) + 1);
    this.volume = `simulated-${seed}-${runs.get(seed)}`;
    this.world = new World(seed);
    this.network = new Network(this.world);
    this.bucket = new Bucket(this.network);
    this.env = { ...variables, DURAFS_SECRET: SECRET, DURAFS_BUCKET: this.bucket };
    for (const [role, Class] of Object.entries(CLASSES)) {
      this.env[`DURAFS_${role.toUpperCase()}`] = {
        getByName: (name: string) => this.#stubOf(this.#host(role, name, Class)),
      };
    }
    const { network } = this;
    globalThis.WebSocketPair = function WebSocketPair() {
      return SocketEnd.pair(network);
    };
  }

  /** Starts `work` as a process. It gets on only while the world runs. */
  start<T>(process: Process, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.world.after(0, process, () => work().then(resolve, reject));
    });
  }

  /** Runs the world until `work` has settled. */
  async finish<T>(work: Promise<T>, limitMs = HOUR): Promise<T> {
    let isSettled = false;
    void Promise.allSettled([work]).then(() => {
      isSettled = true;
    });
    await new Promise(setImmediate);
    const end = await this.world.run(limitMs, () => isSettled);
    if (end !== "done") throw new Error(`a call never finished: the world is ${end}`);
    return work;
  }

  asAdmin<T>(work: (admin: Deployment["admin"]) => Promise<T>): Promise<T> {
    return this.finish(this.start(new Process(this.world, "admin"), () => work(this.admin)));
  }

  /** From one process, has another do some work. */
  ask<T>(process: Process, work: () => Promise<T>): Promise<T> {
    const { world } = this;
    const caller = world.current;
    const done = this.start(process, work);
    return new Promise((resolve) => {
      void Promise.allSettled([done]).then(() => world.after(0, caller, () => resolve(done)));
    });
  }

  /** Runs the world until there is a client. */
  async connect(transport: Transport, options = {}): Promise<Client> {
    if (transport !== "worker") return this.asAdmin(async () => this.newClient(transport, options));
    const process = new Process(this.world, `client/${this.#clients++}`);
    const open = async () =>
      new FileSystem(await openSession(new VolumeLink(this.env, this.volume, WHOLE_VOLUME)));
    return { process, fs: await this.finish(this.start(process, open)) };
  }

  /** For a process that is running. */
  newClient(transport: Exclude<Transport, "worker">, { skewMs = 0, ...options } = {}): Client {
    const session = sessionFor((url, protocols) => this.#openSocket(url, protocols), {
      ...{ url: URL, token: SECRET, volume: this.volume, transport, ...options },
      fetch: (url, init) => this.#fetch(url, init),
    });
    const process = new Process(this.world, `client/${this.#clients++}`, skewMs);
    return { process, fs: new FileSystem(session) };
  }

  /** A request that reaches the Worker exactly once, since WebDAV's cannot safely be repeated. */
  fetchOnce(path: string, init: RequestInit) {
    return this.#fetch(URL + path, init, { isReliable: true });
  }

  /** New code or new variables. An object takes them up when it is next idle; its sockets stay. */
  deploy(variables = {}): void {
    this.world.log("a deploy");
    Object.assign(this.env, variables);
    for (const host of this.hosts.values()) host.hibernate();
  }

  /** Stands for the next use of each object whose alarm the platform has given up. */
  async wakeForgotten(): Promise<void> {
    const forgotten = [...this.hosts.values()].filter(({ isForgotten }) => isForgotten);
    for (const host of forgotten) host.isForgotten = false;
    await this.asAdmin(() => Promise.all(forgotten.map((host) => this.#stubOf(host).ping())));
  }

  hostsOf(role: keyof typeof CLASSES): Host[] {
    return [...this.hosts.values()].filter(({ name }) => name.startsWith(role));
  }

  [Symbol.dispose](): void {
    for (const { disk } of this.hosts.values()) disk.close();
    cacheMemory.resize(0);
    bulkMemory.reset();
  }

  #host(role: string, objectName: string, Class: ObjectClass): Host {
    const name = objectName.includes("/") ? objectName.replace(/^\w+/, role) : role;
    if (!this.hosts.has(name)) {
      this.hosts.set(name, new Host(this.network, name, (ctx) => new Class(ctx, this.env)));
    }
    return this.hosts.get(name);
  }

  #stubOf(host: Host) {
    const call = (method: string, args: unknown[]) => {
      if (this.network.strikes("deploy")) this.world.after(0, undefined, () => this.deploy());
      const sent = method === "fetch" ? [new Request(...args)] : structuredClone(args);
      return this.network.call(host.name, method, (invocation, respond) =>
        host.serve(method, method === "fetch" ? sent : structuredClone(sent), invocation, respond),
      );
    };
    return new Proxy(
      {},
      {
        get:
          (_, method: string) =>
          (...args) =>
            call(method, args),
      },
    );
  }

  /** Each request is a process of its own, with its own limits. */
  #fetch(url: string, { method = "GET", headers, body }: RequestInit, options?: CallOptions) {
    const serve = (invocation, respond) => {
      const process = new Process(this.world, "worker");
      process.invocations.push(invocation);
      this.world.after(0, process, async () => {
        const request = new Request(url, { method, headers, body });
        const response = await worker.default.fetch(request, this.env);
        const { ok, status, webSocket } = response;
        const bytes = new Uint8Array(await response.arrayBuffer());
        const text = async () => new TextDecoder().decode(bytes);
        respond({
          value: {
            ok,
            status,
            headers: response.headers,
            webSocket,
            text,
            arrayBuffer: async () => bytes.buffer,
          },
        });
      });
    };
    return this.network.call<Response>(
      "worker",
      `${method} ${url.split("/").slice(6).join("/")}`,
      serve,
      options,
    );
  }

  #openSocket(url: string, protocols: string[]) {
    const listeners: Record<string, (event?: unknown) => void> = {};
    let end: SocketEnd | undefined;
    let isClosed = false;
    const headers = { Upgrade: "websocket", "Sec-WebSocket-Protocol": protocols.join(", ") };
    const opened = ({ webSocket }) => {
      if (!webSocket) return listeners.error();
      end = webSocket;
      end.accept();
      if (isClosed) return end.close();
      for (const type of ["message", "close"]) end.addEventListener(type, listeners[type]);
      listeners.open();
    };
    this.#fetch(url.replace("ws", "http"), { headers }).then(opened, () => listeners.error());
    return {
      binaryType: "",
      send: (frame: Uint8Array) => end.send(frame),
      close() {
        isClosed = true;
        end?.close();
      },
      addEventListener(type: string, listener) {
        listeners[type] = listener;
      },
    };
  }
}
