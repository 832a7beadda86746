// Each Durable Object gets a folder that it cannot leave, and hands out links to its files.
// It lets anyone write, so put your own sign-in before it.
//
//   echo "DURAFS_SECRET=$(openssl rand -hex 24)" > .dev.vars
//   npx wrangler types && npx tsc && npx wrangler dev
//   curl "$(curl -d hello 'http://localhost:8787/?workspace=ann&file=note.txt')"
import { DurableObject } from "cloudflare:workers";
import { createHandler, openAdmin, openVolume } from "durafs/worker";

export * from "durafs/worker";

const BASE_PATH = "/files";
const files = createHandler({ basePath: BASE_PATH });

export class Workspace extends DurableObject<Env> {
  /** Stores a file, and gives a link that downloads it for ten minutes. */
  async publish(file: string, text: string, origin: string): Promise<string> {
    const folder = `/workspaces/${this.ctx.id}`;
    await using fs = await openVolume(this.env);
    await fs.mkdir(folder, { recursive: true });

    // Neither `..` nor a symlink leads out of this, so it can take paths from anyone.
    const workspace = fs.sub(folder);
    await workspace.writeFile(file, text);

    // The admin client is not confined, so it is given the path as the workspace resolves it.
    const admin = openAdmin(this.env, { url: origin + BASE_PATH });
    const path = folder + (await workspace.realpath(file));
    return (await admin.createLink(path, { expiresIn: 600 })).url;
  }
}

export default {
  async fetch(request, env, context) {
    const { origin, pathname, searchParams } = new URL(request.url);
    if (pathname.startsWith(BASE_PATH)) return files.fetch(request, env, context);

    const [name, file] = [searchParams.get("workspace"), searchParams.get("file")];
    if (request.method !== "POST" || !name || !file) {
      return new Response("POST some text to /?workspace=<name>&file=<path>\n", { status: 400 });
    }
    const workspace = context.exports.Workspace.getByName(name);
    try {
      return new Response(await workspace.publish(file, await request.text(), origin));
    } catch (error) {
      return new Response(`${error}\n`, { status: 400 });
    }
  },
} satisfies ExportedHandler<Env>;
