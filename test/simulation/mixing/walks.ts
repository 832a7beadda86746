/** Compares what `walk`, `du` and `grep` say of a folder with the model. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../../client-sdk/public.ts";
import { fromUtf8 } from "../../../protocol/model/bytes.ts";
import { FOLDER, type Room } from "./room.ts";

const PATTERN = "[a-z]";

export async function assertWalks(fs: FileSystem, room: Room, top: string): Promise<void> {
  const model = [...room.tree]
    .filter(([path]) => path.startsWith(`${top}/`))
    .map(([path, it]) => ({
      below: path.slice(top.length),
      bytes: it === FOLDER ? undefined : it,
    }));
  const files = model.filter(({ bytes }) => bytes);
  // A sub gives paths from its own root. The top's own name is the last that they all share.
  const name = top.slice(top.lastIndexOf("/"));
  const belowTop = (path: string) => path.slice(path.indexOf(`${name}/`) + name.length);

  const walked = await Array.fromAsync(
    fs.walk(top),
    ({ path, type, size }) => `${belowTop(path)} ${type} ${size}`,
  );
  const entries = model.map(({ below, bytes }) =>
    bytes ? `${below} file ${bytes.length}` : `${below} directory 0`,
  );
  assert.deepEqual(walked.sort(), entries.sort(), `a walk of ${top}`);

  const bytes = files.reduce((sum, file) => sum + file.bytes.length, 0);
  const usage = { bytes, files: files.length, directories: model.length - files.length };
  assert.deepEqual(await fs.du(top), usage, `du of ${top}`);

  const found = await Array.fromAsync(
    fs.grep(PATTERN, top),
    ({ path, line, text }) => `${belowTop(path)}:${line}:${text}`,
  );
  const lines = files
    .filter(({ bytes }) => !bytes.includes(0))
    .flatMap(({ below, bytes }) =>
      fromUtf8(bytes)
        .split("\n")
        .flatMap((text, i) =>
          new RegExp(PATTERN).test(text) ? [`${below}:${i + 1}:${text}`] : [],
        ),
    );
  assert.deepEqual(found.sort(), lines.sort(), `a search of ${top}`);
}
