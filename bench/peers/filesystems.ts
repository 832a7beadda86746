/** Each peer, made as its README says, behind the calls that the workloads need. */
import { Workspace as Computer } from "@cloudflare/computer";
import { Workspace as Shell } from "@cloudflare/shell";
import { AgentFS } from "agentfs-sdk/cloudflare";

export interface PeerFileSystem {
  mkdir(path: string): Promise<unknown>;
  writeFile(path: string, data: Uint8Array): Promise<unknown>;
  readFile(path: string): Promise<Uint8Array | null>;
  writeText(path: string, text: string): Promise<unknown>;
  readText(path: string): Promise<string | null>;
  stat(path: string): Promise<{ size: number } | null>;
  readdir(path: string): Promise<string[]>;
  rename(path: string, to: string): Promise<unknown>;
  unlink(path: string): Promise<unknown>;
}

type Open = (storage: DurableObjectStorage, bucket: R2Bucket) => PeerFileSystem;

const nothing = () => null;
const namesOf = (entries: { name: string }[]) => entries.map(({ name }) => name);

export const FILESYSTEMS: Record<string, Open> = {
  computer(storage) {
    const { fs } = new Computer({ storage });
    return {
      mkdir: (path) => fs.mkdir(path, { recursive: true }),
      writeFile: (path, data) => fs.writeFile(path, data),
      readFile: async (path) => new Response(await fs.readFile(path)).bytes(),
      writeText: (path, text) => fs.writeFile(path, text),
      readText: (path) => fs.readFile(path, "utf8"),
      stat: (path) => fs.stat(path),
      readdir: (path) => fs.readdir(path).then(namesOf),
      rename: (path, to) => fs.rename(path, to),
      unlink: (path) => fs.rm(path),
    };
  },

  shell({ sql }, r2) {
    const fs = new Shell({ sql, r2, name: "bench" });
    return {
      mkdir: (path) => fs.mkdir(path, { recursive: true }),
      writeFile: (path, data) => fs.writeFileBytes(path, data),
      readFile: (path) => fs.readFileBytes(path),
      writeText: (path, text) => fs.writeFile(path, text),
      readText: (path) => fs.readFile(path),
      stat: (path) => fs.stat(path),
      readdir: (path) => fs.readDir(path, { limit: 1e6 }).then(namesOf),
      rename: (path, to) => fs.mv(path, to, { recursive: true }),
      unlink: (path) => fs.deleteFile(path),
    };
  },

  agentfs(storage) {
    const fs = AgentFS.create(storage);
    return {
      /** It has no recursive one. */
      async mkdir(path) {
        for (const { index } of `${path}/`.matchAll(/(?!^)\//g)) {
          await fs.mkdir(path.slice(0, index)).catch((error: { code?: string }) => {
            if (error.code !== "EEXIST") throw error;
          });
        }
      },
      writeFile: (path, data) =>
        fs.writeFile(path, Buffer.from(data.buffer, data.byteOffset, data.length)),
      readFile: (path) => fs.readFile(path),
      writeText: (path, text) => fs.writeFile(path, text),
      readText: (path) => fs.readFile(path, "utf8"),
      stat: (path) => fs.stat(path),
      readdir: (path) => fs.readdir(path),
      rename: (path, to) => fs.rename(path, to),
      unlink: (path) => fs.unlink(path),
    };
  },

  /** The most that any filesystem could do over this channel. */
  empty: () => new Proxy({} as PeerFileSystem, { get: () => nothing }),
};
