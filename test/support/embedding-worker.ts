/** A user's Worker, whose objects hand filesystems and their results to it over RPC. */
import { DurableObject, exports } from "cloudflare:workers";
import durafs, { fromRpc, openVolume } from "../../src/worker.ts";
import { bytes } from "./random.ts";

export * from "../../src/worker.ts";

export class Agent extends DurableObject {
  #fs = openVolume(this.env, { volume: this.ctx.id, create: true });
  #given;

  async workspace(options) {
    const fs = await this.#fs;
    await fs.mkdir("/work", { recursive: true });
    await fs.writeFile("/secret", bytes(600_000));
    this.#given = fs.sub("/work", options);
    return this.#given;
  }

  takeBack() {
    return this.#given.close();
  }

  async call(method, ...args) {
    return (await this.#fs)[method](...args);
  }

  async keep(path) {
    await this.ctx.storage.put("stats", await (await this.#fs).stat(path));
    return this.ctx.storage.get("stats");
  }

  async signIn(fs) {
    await fs.writeFile("/guest", "was here");
  }
}

const codeOf = (promise) =>
  promise.then(
    () => "ok",
    (error) => error.code ?? error.message,
  );

/** Each is run in a request of its own, with a new agent. */
const SCENES = {
  async results(agent) {
    await agent.call("mkdir", "/d");
    await agent.call("writeFile", "/d/f", "7");
    const stats = await agent.call("stat", "/d/f");
    return {
      stats: [stats.type, stats.size, stats.mtime instanceof Date, typeof stats.isFile],
      big: typeof (await agent.call("stat", "/d/f", { bigint: true })).mtimeNs,
      entries: await agent.call("readdir", "/", { withFileTypes: true, recursive: true }),
      bytes: [...(await agent.call("readFile", "/d/f"))],
      error: await codeOf(agent.call("stat", "/none")),
      kept: (await agent.keep("/d/f")).size,
    };
  },

  async stub(agent) {
    const fs = await agent.workspace();
    await fs.writeFile("/f", "hello");
    await fs.transaction((tx) => tx.appendFile("/f", "!"));
    await new Response("streamed").body.pipeTo(await fs.writeStream("/s"));
    const [handle, dir, watcher] = [
      await fs.open("/f"),
      await fs.opendir("/"),
      await fs.watch("/"),
    ];
    await fs.mkdir("/d");
    const seen = {
      text: await fs.readFile("/f", "utf8"),
      streamed: await new Response(await fs.readStream("/s")).text(),
      handle: [(await handle.stat()).size, await handle.readFile("utf8")],
      entry: (await dir.read()).name,
      match: (await (await fs.glob("s*", { withFileTypes: true })).next()).value.type,
      event: (await watcher.next()).value.filename,
      nested: await fs.sub("/d").readdir("/"),
      outside: await codeOf(fs.readFile("/../secret")),
      readOnly: await codeOf(agent.workspace({ readOnly: true }).unlink("/f")),
    };
    for (const resource of [handle, dir, watcher]) resource[Symbol.dispose]();
    return seen;
  },

  async searches(agent) {
    const stub = await agent.workspace();
    await stub.writeFile("/large", `${"padding\n".repeat(100_000)}needle`);
    await using whole = await fromRpc(stub);
    const firstOf = async (iterator) => (await (await iterator).next()).value;
    const look = async (fs) => [
      (await firstOf(fs.walk("/"))).path,
      await fs.du("/"),
      await firstOf(fs.grep("needle", "/")),
      await codeOf(firstOf(fs.grep("", "/../secret"))),
    ];
    return [await look(stub), await look(whole)];
  },

  async asArgument(agent, env) {
    const fs = await openVolume(env);
    await fs.mkdir("/lent", { recursive: true });
    await agent.signIn(fs.sub("/lent"));
    return fs.readFile("/lent/guest", "utf8");
  },

  async whole(agent) {
    await using fs = await fromRpc(agent.workspace());
    const watcher = fs.watch("/");
    await fs.writeFile("/big", bytes(9_000_000), { signal: new AbortController().signal });
    await fs.transaction((tx) => tx.writeFile("/seven", "7"));
    await fs.symlink("/seven", "/link");
    const handle = await fs.open("/seven", "r+");
    const seen = {
      event: (await watcher.next()).value.filename,
      isFile: (await fs.stat("/big")).isFile(),
      length: (await fs.readFile("/big")).length,
      matches: (await Array.fromAsync(fs.glob("*"))).sort(),
      linked: await fs.readFile("/link", "utf8"),
      missing: await codeOf(fs.readStream("/none").getReader().read()),
      outside: await codeOf(fs.readFile("/../secret")),
    };
    await agent.call("rename", "/work/seven", "/seven");
    const movedOut = await codeOf(handle.write("8"));
    await agent.takeBack();
    const takenBack = await codeOf(fs.stat("/"));
    await using view = await fromRpc(await agent.workspace({ readOnly: true }));
    return { ...seen, movedOut, takenBack, readOnly: await codeOf(view.unlink("/big")) };
  },

  /** The receiver says that its root is the volume's, as one that runs other code could. */
  async dishonest(agent) {
    const { fetch } = await agent.workspace().delegate();
    await using fs = await fromRpc({ delegate: () => ({ root: "/", fetch }) });
    const body = JSON.stringify({ path: "/secret", query: { pattern: "" } });
    return [
      await codeOf(fs.readdir("/work")),
      await codeOf(fs.readFile("/secret")),
      (await (await fetch("grep", { method: "POST", body })).json()).code,
    ];
  },

  async inTheObject(agent, env) {
    await using fs = await openVolume(env, { volume: agent.id, create: true });
    await fs.writeFile("/f", "by its id");
    await using handle = await fs.open("/f");
    const { stat } = { ...fs };
    const [entry] = await fs.readdir("/", { withFileTypes: true });
    return [
      await agent.call("readFile", "/f", "utf8"),
      await fs.readFile(handle, "utf8"),
      (await stat("/f")).isFile(),
      entry.isDirectory(),
      await Array.fromAsync(await fs.opendir("/"), ({ name }) => name),
    ];
  },
};

export default {
  async fetch(request, env, context) {
    const scene = SCENES[new URL(request.url).pathname.slice(1)];
    if (!scene) return durafs.fetch(request, env, context);
    const agent = exports.Agent.get(exports.Agent.newUniqueId());
    return scene(agent, env).then(Response.json, (error) => Response.json(error.stack));
  },
};
