// Five posts at once. Each gets a number of its own, and the index never names a missing one.
import { connect } from "durafs";

const fs = connect({
  url: process.env.DURAFS_URL ?? "http://127.0.0.1:8787",
  token: process.env.DURAFS_TOKEN ?? process.env.DURAFS_SECRET,
});

const blog = await fs.mkdtemp("/blog-");
await fs.writeFile(`${blog}/index.json`, "[]");

const publish = (text) =>
  fs.transaction(async (tx) => {
    const index = JSON.parse(await tx.readFile(`${blog}/index.json`, "utf8"));
    const name = `${index.length + 1}.md`;
    await tx.mkdir(`${blog}/posts`, { recursive: true });
    await tx.writeFile(`${blog}/posts/${name}`, text);
    await tx.writeFile(`${blog}/index.json`, JSON.stringify([...index, name]));
  });

await Promise.all(["a", "b", "c", "d", "e"].map(publish));
console.log(await fs.readFile(`${blog}/index.json`, "utf8"));
await fs.rm(blog, { recursive: true });
await fs.close();
