/**
 * What `filesystems.ts` uses of the peers' packages. They are installed only when a benchmark needs
 * them, so the type check cannot rely on their own declarations. Update this with their versions.
 */

declare module "@cloudflare/computer" {
  export class Workspace {
    constructor(options: { storage: DurableObjectStorage });
    readonly fs: {
      mkdir(path: string, options: { recursive: boolean }): Promise<void>;
      writeFile(path: string, data: Uint8Array | string): Promise<void>;
      readFile(path: string, encoding: "utf8"): Promise<string>;
      readFile(path: string): Promise<ReadableStream<Uint8Array>>;
      stat(path: string): Promise<{ size: number }>;
      readdir(path: string): Promise<{ name: string }[]>;
      rename(from: string, to: string): Promise<void>;
      rm(path: string): Promise<void>;
    };
  }
}

declare module "@cloudflare/shell" {
  export class Workspace {
    constructor(options: { sql: SqlStorage; r2: R2Bucket; name: string });
    mkdir(path: string, options: { recursive: boolean }): Promise<void>;
    writeFile(path: string, text: string): Promise<void>;
    readFile(path: string): Promise<string | null>;
    writeFileBytes(path: string, data: Uint8Array): Promise<void>;
    readFileBytes(path: string): Promise<Uint8Array | null>;
    stat(path: string): Promise<{ size: number } | null>;
    readDir(path: string, options: { limit: number }): Promise<{ name: string }[]>;
    mv(from: string, to: string, options: { recursive: boolean }): Promise<void>;
    deleteFile(path: string): Promise<boolean>;
  }
}

declare module "agentfs-sdk/cloudflare" {
  export class AgentFS {
    static create(storage: DurableObjectStorage): AgentFS;
    mkdir(path: string): Promise<void>;
    writeFile(path: string, data: Buffer | string): Promise<void>;
    readFile(path: string, encoding: "utf8"): Promise<string>;
    readFile(path: string): Promise<Buffer>;
    stat(path: string): Promise<{ size: number }>;
    readdir(path: string): Promise<string[]>;
    rename(from: string, to: string): Promise<void>;
    unlink(path: string): Promise<void>;
  }
}
