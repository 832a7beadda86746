// Bundles the console's page into a module of the Worker. Plain JavaScript, like install.js,
// because a bare `wrangler deploy` runs it on the user's own Node.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const PAGE = "src/console/page";
const OUTPUT = join(ROOT, "src/console/page.generated.ts");

/** @param {string[]} names */
const read = (...names) => readFileSync(join(ROOT, ...names), "utf8");
/** @param {string} text */
const sha256 = (text) => createHash("sha256").update(text).digest("base64");

/** @param {string} entry */
async function bundle(entry) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [`${PAGE}/${entry}`],
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2023",
    metafile: true,
    write: false,
  });
  const [[file], [output]] = [outputFiles, Object.values(metafile.outputs)];
  if (!file || !output) throw new Error(`esbuild made nothing of ${entry}`);
  const text = file.text + licencesOf(Object.keys(output.inputs));
  // An HTML parser drops each CR, and the hash has to be of what is left.
  return text.replaceAll("\r", "");
}

/**
 * The libraries' licences ask to go wherever their code does.
 * @param {string[]} inputs
 */
function licencesOf(inputs) {
  const folders = inputs.flatMap(
    (input) => input.match(/^.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [],
  );
  const notices = [...new Set(folders)].map((folder) => {
    const file = readdirSync(join(ROOT, folder)).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${folder} has no licence file to bundle`);
    return `/* ${folder.split("node_modules/").at(-1)}\n${read(folder, file)}*/\n`;
  });
  return notices.join("");
}

const [script, style] = await Promise.all([bundle("main.tsx"), bundle("styles/index.css")]);
if (/<\/script|<!--/i.test(script))
  throw new Error("the console's script would end its own element");
const html = read(PAGE, "index.html")
  .replace("<!-- style -->", () => `<style>${style}</style>`)
  .replace("<!-- script -->", () => `<script type="module">${script}</script>`);

const page = { html, hash: sha256(html), scriptHash: sha256(script), styleHash: sha256(style) };
const source = `// Made from ${PAGE}/ by scripts/build-console.js.
export const page = ${JSON.stringify(page, null, 2)};
`;

// Only on a change, since `wrangler dev` watches the file, and in one step, since others may read it.
if (!existsSync(OUTPUT) || readFileSync(OUTPUT, "utf8") !== source) {
  const draft = `${OUTPUT}.${process.pid}`;
  writeFileSync(draft, source);
  renameSync(draft, OUTPUT);
}
