// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { PING, PONG } from "../../../protocol/wire/endpoints.ts";
import { drawDelay } from "./faults.ts";
import { type Network, type Respond, summarize } from "./network.ts";
import { type Invocation, Process } from "./process.ts";
import type { SocketEnd } from "./sockets.ts";
import { Disk } from "./storage.ts";
import { sleep } from "./world.ts";

export type ObjectClass = new (ctx: object, env: object) => object;

/** Cloudflare does not say how long a queue it allows. */
const MAX_QUEUE_MS = SECOND;

/** One instance of an object, with its output gate. */
class Instance extends Process {
  object: object;
  ready: Promise<unknown> = Promise.resolve();
  gated: (() => void)[] | undefined;
  #latest = -Infinity;
  #standsAt: { turn: number; time: number } | undefined;

  override now(): number {
    const time = this.#standsAt?.turn === this.clock.turn ? this.#standsAt.time : super.now();
    this.#latest = Math.max(this.#latest, time);
    return this.#latest;
  }

  /** An alarm finds the clock at the time that it was set for, however late it comes. */
  stopClockAt(time: number): void {
    this.#standsAt = { turn: this.clock.turn, time };
  }

  override emit(send: () => void): void {
    if (this.gated) this.gated.push(send);
    else super.emit(send);
  }
}

/** Where one Durable Object lives: its disk, its alarm, its hibernating sockets and its instance. */
export class Host {
  readonly name: string;
  readonly disk: Disk;
  /** Counts the moments between two steps. The object crashes at `crashAtStep`. */
  steps = 0;
  crashAtStep: number | undefined;
  crashes = 0;
  alarmDelayMs = 0;
  /** The platform has given its alarm up. A later instance may have died before it set another. */
  isForgotten = false;
  readonly #network: Network;
  readonly #make: (ctx: object) => object;
  readonly #sockets = new Set<SocketEnd>();
  #instance: Instance | undefined;
  #cancelAlarm: (() => void) | undefined;
  #alarmSetFor: number | null = null;
  #isRinging = false;
  /** An alarm that sets the next for its own time has stored one that never comes. */
  #undelivered: number | undefined;
  #busyUntil = 0;
  /** The requests and messages that it has taken. */
  events = 0;

  constructor(network: Network, name: string, make: (ctx: object) => object) {
    this.name = name;
    this.#network = network;
    this.#make = make;
    this.disk = new Disk(network.world, () => this.#closeGate());
  }

  /** Whether something in memory keeps it from hibernating. */
  get isBusy(): boolean {
    const instance = this.#instance;
    return (
      !!instance && (instance.pending > 0 || instance.invocations.length > 0 || this.disk.isDirty)
    );
  }

  /** A call that has come over the network. */
  serve(method: string, args: unknown[], invocation: Invocation, respond: Respond): void {
    if (
      this.#network.strikes("overload") ||
      this.#busyUntil > this.#network.world.now + MAX_QUEUE_MS
    ) {
      const error = new Error("Durable Object is overloaded. Too many requests queued.");
      respond({ error: Object.assign(error, { overloaded: true }) });
    } else {
      this.#invoke(method, args, invocation, respond);
    }
  }

  crash(): void {
    this.#network.world.log(`${this.name} crashes`);
    this.crashes++;
    this.disk.loseUnflushed();
    this.#busyUntil = 0;
    for (const socket of this.#sockets) {
      socket.sever();
      socket.readyState = WebSocket.CLOSED;
    }
    this.#sockets.clear();
    this.#stop();
  }

  /** As after six tries that each ran out of CPU or memory. */
  abandonAlarm(): void {
    this.crash();
    this.#network.world.log(`${this.name} loses its alarm`);
    this.disk.alarm = null;
    this.disk.durableAlarm = null;
    this.#armAlarm();
    this.isForgotten = true;
  }

  stall(ms: number): void {
    this.#instance.freeze(ms);
  }

  hibernate(): void {
    if (!this.isBusy) this.#stop();
  }

  #stop(): void {
    const instance = this.#instance;
    this.#instance = undefined;
    instance?.kill();
  }

  #mayCrash(): boolean {
    if (++this.steps !== this.crashAtStep && !this.#network.strikes("crash")) return false;
    this.crash();
    return true;
  }

  #invoke(method: string, args: unknown[], invocation: Invocation, respond: Respond): void {
    const { world } = this.#network;
    if (this.#instance && !this.#mayCrash() && this.#network.strikes("hibernate")) this.hibernate();
    const instance = this.#instance ?? this.#start();
    const reset = () => respond({ error: new Error("Durable Object reset.") });
    instance.whenKilled.add(reset);
    instance.invocations.push(invocation);
    world.after(this.#queueFor(), instance, async () => {
      if (world.trace) world.log(`${this.name} runs ${method} ${summarize(args)}`);
      const outcome = await instance.ready
        .then(() => instance.object[method](...args))
        .then(
          (value) => ({ value: method === "fetch" ? value : structuredClone(value) }),
          (error) => ({ error }),
        );
      instance.invocations.splice(instance.invocations.indexOf(invocation), 1);
      instance.emit(() => {
        instance.whenKilled.delete(reset);
        respond(outcome);
      });
    });
  }

  /** An object takes one event at a time. */
  #queueFor(): number {
    const { world, eventMs } = this.#network;
    this.events++;
    this.#busyUntil = Math.max(this.#busyUntil, world.now) + eventMs;
    return this.#busyUntil - world.now;
  }

  #start(): Instance {
    const { world, faults } = this.#network;
    // On another machine each time, so its clock can step back.
    const skewMs = faults.crash > 0 ? (world.random.fraction() - 0.5) * LIMITS.clockSkewMs : 0;
    const instance = new Instance(world, this.name, skewMs);
    this.#instance = instance;
    world.after(0, instance, () => {
      instance.object = this.#make(this.#contextOf(instance));
    });
    return instance;
  }

  /** A crash before the flush loses the writes; one after it loses only the messages. */
  #closeGate(): void {
    const { world } = this.#network;
    const instance = this.#instance;
    instance.gated = [];
    world.after(3 * world.random.fraction(), undefined, () => {
      if (!instance.isAlive || this.#mayCrash()) return;
      this.disk.flush();
      this.#armAlarm();
      if (this.#mayCrash()) return;
      const { gated } = instance;
      instance.gated = undefined;
      for (const send of gated) send();
    });
  }

  #armAlarm(retryMs = 0): void {
    const { world } = this.#network;
    const time = this.disk.durableAlarm;
    if (this.#isRinging || time === this.#alarmSetFor) return;
    this.#alarmSetFor = time;
    this.#cancelAlarm?.();
    if (time === null || time === this.#undelivered) return;
    this.#undelivered = undefined;
    const dueMs = Math.max(1, retryMs, time - (this.#instance?.now() ?? world.now));
    const lateMs = this.#network.strikes("lateAlarm") ? drawDelay(world.random, MINUTE) : 0;
    this.#cancelAlarm = world.after(dueMs + lateMs + this.alarmDelayMs, undefined, () =>
      this.#network.strikes("abandonAlarm") ? this.abandonAlarm() : this.#ring(time),
    );
  }

  #ring(time: number): void {
    this.#isRinging = true;
    this.#alarmSetFor = null;
    this.#invoke("ring", [time], { depth: 0, subrequests: 0 }, (outcome) => {
      this.#isRinging = false;
      const isRepeated = "value" in outcome && this.#network.strikes("repeatAlarm");
      if (isRepeated) this.#ring(time);
      else this.#armAlarm("error" in outcome ? 2 * SECOND : 0);
    });
  }

  #contextOf(instance: Instance) {
    const { disk } = this;
    let alarmWasSet = false;
    const setAlarm = async (time: number | null) => {
      alarmWasSet = true;
      disk.setAlarm(time);
    };
    const sockets = this.#sockets;
    const dispatch = (method: string, ...args: unknown[]) =>
      this.#invoke(method, args, { depth: 0, subrequests: 0 }, () => {});
    return {
      storage: {
        sql: {
          exec(sql: string, ...values: unknown[]) {
            const rows = disk.exec(sql, ...values);
            return { toArray: () => rows, raw: () => rows.map(Object.values) };
          },
          get databaseSize() {
            return disk.sizeBytes;
          },
        },
        transactionSync: (work) => disk.transact(work),
        getAlarm: async () => disk.alarm,
        setAlarm,
        deleteAlarm: () => setAlarm(null),
        deleteAll: async () => disk.deleteAll(),
      },
      blockConcurrencyWhile(work: () => Promise<unknown>) {
        instance.ready = work();
        return instance.ready;
      },
      setWebSocketAutoResponse() {},
      acceptWebSocket(socket: SocketEnd) {
        sockets.add(socket);
        socket.deliverTo((type, data) => {
          if (data === PING) return socket.autoRespond(PONG);
          if (type === "message" && sockets.has(socket)) dispatch("webSocketMessage", socket, data);
          if (type === "close" && sockets.delete(socket)) dispatch("webSocketClose", socket);
        });
      },
      getWebSockets: () => [...sockets],
      /** An alarm is spent only when its handler has returned, and has set no other. */
      ring: async (time: number, handler: () => Promise<void>) => {
        while (instance.now() < time) await sleep(time - instance.now());
        instance.stopClockAt(time);
        alarmWasSet = false;
        await handler().catch((error) => this.#network.world.fail(error));
        if (!alarmWasSet) disk.setAlarm(null);
        else if (disk.alarm === time) this.#undelivered = time;
      },
    };
  }
}
