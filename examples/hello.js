// The SDK has the shape of node:fs/promises.
import { connect } from "durafs";

const fs = connect({
  url: process.env.DURAFS_URL ?? "http://127.0.0.1:8787",
  token: process.env.DURAFS_TOKEN ?? process.env.DURAFS_SECRET,
});

const home = await fs.mkdtemp("/hello-");
await fs.mkdir(`${home}/draft`);
await fs.writeFile(`${home}/draft/note.txt`, "hello");
await fs.appendFile(`${home}/draft/note.txt`, ", world");
await fs.rename(`${home}/draft`, `${home}/final`);
console.log(await fs.readFile(`${home}/final/note.txt`, "utf8"));
await fs.rm(home, { recursive: true });
await fs.close();
