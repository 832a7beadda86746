/** A user's Worker that puts the adapters on a filesystem which one of its objects has handed over. */
import { DurableObject, exports } from "cloudflare:workers";
import { Bash } from "just-bash";
import { createStorage } from "unstorage";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import durafsDriver from "../../client-sdk/adapters/unstorage.ts";
import { fromRpc, openVolume } from "../../src/worker.ts";

export * from "../../src/worker.ts";

export class Agent extends DurableObject {
  async workspace(options) {
    const fs = await openVolume(this.env, { volume: this.ctx.id, create: true });
    await fs.mkdir("/work/d", { recursive: true });
    await fs.writeFile("/work/d/f", "7");
    return fs.sub("/work", options);
  }
}

const USES = {
  async shell(fs, script: string) {
    const { stdout, stderr } = await new Bash({ fs: new VolumeFs(fs), cwd: "/" }).exec(script);
    return stdout + stderr;
  },

  async storage(fs) {
    const storage = createStorage({ driver: durafsDriver({ fs }) });
    const heard = Promise.withResolvers();
    await storage.watch((...event) => heard.resolve(event));
    await storage.setItem("a:b", 1);
    const { size, mtime } = await storage.getMeta("d:f");
    const seen = {
      event: await heard.promise,
      keys: await storage.getKeys(),
      items: [await storage.getItem("d:f"), await storage.getItem("none")],
      meta: [size, mtime instanceof Date],
    };
    await storage.dispose();
    return seen;
  },
};

export default {
  async fetch(request) {
    const { form, use, script, readOnly } = await request.json();
    const stub = await exports.Agent.get(exports.Agent.newUniqueId()).workspace({ readOnly });
    const fs = form === "stub" ? stub : await fromRpc(stub);
    return USES[use](fs, script).then(Response.json, (error) => Response.json(error.stack));
  },
};
