/**
 * The methods of a handle that need Node's modules. The entry for Node provides them, so that no
 * other bundle imports those.
 */

import { FsError } from "../../../protocol/model/errors.ts";
import type { Handle } from "./blocks.ts";
import { readLines } from "./lines.ts";

declare global {
  /** These merge with the interfaces of `@types/node`, in a program that has it. */
  namespace NodeJS {
    interface ReadableStream {}
    interface WritableStream {}
  }
}

export type NodeReadable = NodeJS.ReadableStream;
export type NodeWritable = NodeJS.WritableStream;

interface NodeStreams {
  createReadStream(handle: Handle, options?: object): NodeReadable;
  createWriteStream(handle: Handle, options?: object): NodeWritable;
  readLines(handle: Handle, options?: object): AsyncIterable<string>;
}

function refusal(syscall: string, instead: string) {
  return (): never => {
    const advice = `use ${instead}, or open the file with nodeFs(fs).promises from "durafs/node"`;
    throw new FsError("ENOTSUP", `only on Node has this handle Node's streams: ${advice}`, {
      syscall,
    });
  };
}

export const nodeStreams: NodeStreams = {
  createReadStream: refusal("createReadStream", "readableWebStream"),
  createWriteStream: refusal("createWriteStream", "fs.writeStream"),
  readLines,
};

export function provideNodeStreams(streams: NodeStreams): void {
  Object.assign(nodeStreams, streams);
}
