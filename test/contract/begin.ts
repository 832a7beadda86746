import type { FileSystem } from "../../client-sdk/file-system.ts";

/** What each test gets: a client, an empty directory, and a way to get a client that knows nothing. */
export type Begin = () => Promise<{ fs: FileSystem; dir: string; stranger(): Promise<FileSystem> }>;
