import { FileSystem } from "./fs/file-system.ts";
import { type ConnectOptions, sessionFor } from "./session/connect.ts";

export * from "./public.ts";

/**
 * Opens a volume. It returns at once, and connects on first use.
 *
 * @example
 * const fs = connect({ url: "http://127.0.0.1:8787", token });
 * await fs.writeFile("/hello.txt", "hello");
 */
export function connect(options: ConnectOptions): FileSystem {
  const open = (url: string, protocols: string[]) => new WebSocket(url, protocols);
  return new FileSystem(sessionFor(typeof WebSocket === "function" ? open : undefined, options));
}
