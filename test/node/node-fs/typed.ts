/** This is only compiled, by shape.test.ts. */
import { pipeline } from "node:stream/promises";
import fastGlob from "fast-glob";
import { glob } from "glob";
import git from "isomorphic-git";
import { connect } from "../../../client-sdk/index.ts";
import { nodeFs } from "../../../client-sdk/node-fs/index.ts";

const volume = connect({ url: "http://127.0.0.1:8787", token: "token" });
const fs = nodeFs(volume);

export const promises: typeof import("node:fs/promises") = fs.promises;
export const whole: typeof import("node:fs") = fs;
export const bytes: Buffer = await fs.promises.readFile("/a");
// @ts-expect-error
export const text: string = await fs.promises.readFile("/a");

await fastGlob("*", { fs });
await glob("*", { fs });
await git.init({ fs, dir: "/" });

const handle = await volume.open("/a", "r+");
await pipeline(handle.createReadStream(), handle.createWriteStream());
