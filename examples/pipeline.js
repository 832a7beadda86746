// Three stages at once. Each reads a file while the one before it is still writing that.
import { connect, EPHEMERAL_XATTR } from "durafs";

const fs = connect({
  url: process.env.DURAFS_URL ?? "http://127.0.0.1:8787",
  token: process.env.DURAFS_TOKEN ?? process.env.DURAFS_SECRET,
});

// What is written below it stays out of R2, and expires after ten minutes.
const work = await fs.mkdtemp("/pipeline-");
await fs.setxattr(work, EPHEMERAL_XATTR, "600");

const input = (name) => fs.readStream(`${work}/${name}`, { follow: true, wait: true });
const output = (name) => fs.writeStream(`${work}/${name}`, { live: true });

function* log() {
  for (let batch = 1; batch <= 10; batch++) yield `batch ${batch} is done\n`.repeat(100);
}

// The stages share only the files, so each could run elsewhere. If one fails, `pipeTo` aborts its
// output, and the next one fails too.
const produce = () => ReadableStream.from(log()).pipeTo(output("log"));

function shout() {
  const upper = new TransformStream({
    transform: (text, next) => next.enqueue(text.toUpperCase()),
  });
  return input("log")
    .pipeThrough(new TextDecoderStream())
    .pipeThrough(upper)
    .pipeTo(output("loud"));
}

async function count() {
  let lines = 0;
  for await (const part of input("loud")) lines += part.filter((byte) => byte === 0x0a).length;
  return lines;
}

const [lines] = await Promise.all([count(), shout(), produce()]);
console.log(`${lines} lines`);
await fs.rm(work, { recursive: true });
await fs.close();
