import { type FileSystemStub, sessionFromRpc } from "../session/from-rpc.ts";
import { FileSystem } from "./file-system.ts";

/**
 * Turns an RPC stub of a filesystem into a whole `FileSystem`, with the same reach. A stub alone
 * cannot carry iterators, signals or the methods of `Stats`.
 *
 * @example
 * await using fs = await fromRpc(env.AGENTS.getByName("ann").workspace());
 * for await (const path of fs.glob("*.md")) console.log(path);
 */
export async function fromRpc(stub: FileSystemStub): Promise<FileSystem> {
  return new FileSystem(await sessionFromRpc(stub));
}
