import { Bash, InMemoryFs, MountableFs } from "just-bash";
import { expect, onTestFinished, test } from "vitest";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import { bytes, expectBytes, MiB } from "../support/data.ts";
import { proxyTo } from "../support/proxy.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

async function newClient(options = {}) {
  const fs = server.connect({ volume: await server.createVolume(), ...options });
  onTestFinished(() => fs.close());
  return fs;
}

async function newShell(options = {}) {
  const fs = await newClient(options);
  return { fs, bash: new Bash({ fs: new VolumeFs(fs), cwd: "/" }) };
}

/** What a script prints. It must succeed, and without complaint. */
async function printed(bash: Bash, script: string) {
  const { stdout, stderr, exitCode } = await bash.exec(`set -e; ${script}`);
  expect({ stderr, exitCode }).toEqual({ stderr: "", exitCode: 0 });
  return stdout;
}

test.each([
  [
    "pipes",
    "printf 'b\\na\\nb\\n' > f; cat f | sort | uniq | tr a-z A-Z | tee g; cat g",
    "A B A B",
  ],
  [
    "globs",
    "mkdir -p d/e; touch a.c b.c b.h .x.c d/e/f.c; echo *.c ?.h d/*/*; shopt -s globstar; echo d/**/*.c",
    "a.c b.c b.h d/e/f.c d/e/f.c",
  ],
  ["redirects", "echo long > f; echo 1 > f; echo 2 >> f; echo 3 >> g; cat < f; cat g", "1 2 3"],
  ["missing parents", "echo 1 > a/b/f; echo 2 >> c/f; ln -s ../c/f d/l; cat a/b/f d/l", "1 2"],
  ["cp onto a file", "echo 1 > a; echo 2 > b; cp a b; cat a b", "1 1"],
  ["mv onto a file", "echo 1 > a; echo 2 > b; mv a b; cat b; ls", "1 b"],
  ["mv of a tree", "echo 1 > a/b/f; mkdir c; mv a c; find c", "c c/a c/a/b c/a/b/f"],
  ["cp of a tree", "echo 1 > a/f; ln -s f a/l; cp -r a b; readlink b/l; cat b/l", "f 1"],
  ["cp of and onto a symlink", "echo 1 > a; ln -s a l; echo 2 > b; ln -s b m; cp l m; cat b", "1"],
  [
    "symlinks",
    "echo 1 > d/f; ln -s d l; echo 2 >> l/f; cat d/f; test -L l; cd -P l; pwd",
    "1 2 /d",
  ],
  ["find", "mkdir -p a/b; touch a/x.c a/b/y.c a/z; find a -type f -name '*.c'", "a/b/y.c a/x.c"],
  ["removal", "mkdir -p a/b c; touch f a/b/f; rm f; rmdir c; rm -r a; rm -f f; touch z; ls", "z"],
  ["editing in place", "echo café > f; sed -i s/f/ff/ f; cat f; wc -c < f", "caffé 7"],
  ["modes", "echo 'echo ran' > s; chmod 750 s; ./s; stat -c %a s", "ran 750"],
  ["times", "touch new; touch -d 2020-01-01 old; test old -ot new; ls -t", "new old"],
  ["mktemp", "mkdir tmp; stat -c %a $(mktemp) $(mktemp -d)", "600 700"],
  ["archives", "echo 1 > a/b/f; tar czf t a; rm -r a; tar xzf t; cat a/b/f", "1"],
])("%s", async (_, script, words) => {
  const { bash } = await newShell();
  expect((await printed(bash, script)).trim().split(/\s+/).join(" ")).toBe(words);
});

test.each([
  ["cat missing", "No such file or directory"],
  ["mkdir d", "File exists"],
  ["mkdir missing/d", "No such file or directory"],
  ["rmdir d", "Directory not empty"],
  ["rm d", "Is a directory"],
  ["echo 1 > d", "Is a directory"],
  ["cp d/f link", "are the same file"],
  ["mv d d/inside", "into itself"],
  ["mv d/f /dev/null", "a device cannot be replaced"],
  ["rm /dev/null", "a device cannot be removed"],
  ["ln d/f hard", "ENOTSUP"],
  ["ln d hard", "not allowed for directory"],
])("`%s` fails, and changes nothing", async (script, complaint) => {
  const { fs, bash } = await newShell();
  await printed(bash, "echo kept > d/f; ln -s d/f link");
  const { stderr, exitCode } = await bash.exec(script);
  expect({ stderr, exitCode }).toEqual({ stderr: expect.stringContaining(complaint), exitCode: 1 });
  expect((await fs.readdir("/", { recursive: true })).sort()).toEqual(["d", "d/f", "link"]);
  expect(await fs.readFile("/d/f", "utf8")).toBe("kept\n");
});

test("a redirect that the volume refuses rejects the whole script", async () => {
  const { bash } = await newShell();
  await expect(bash.exec("touch f; echo 1 > f/g")).rejects.toMatchObject({ code: "ENOTDIR" });
});

test("devices and process substitutions leave nothing in the volume", async () => {
  const { fs, bash } = await newShell();
  const script = `echo 1 > /dev/null; echo 2 &>> /dev/null; cat /dev/null - < /dev/null
    echo 3 > f; cp f /dev/null; cp /dev/null f; cat f <(echo 4)`;
  expect(await printed(bash, script)).toBe("4\n");
  expect(await fs.readdir("/")).toEqual(["f"]);
});

test.each(["websocket", "http"])("every byte survives a pipe, over %s", async (transport) => {
  const { fs, bash } = await newShell({ transport });
  await fs.writeFile("/in", bytes(MiB));
  await printed(bash, "cat in | cat > piped; cp in copied");
  for (const name of ["piped", "copied"]) expectBytes(await fs.readFile(name), bytes(MiB));
});

test("a call that has to be retried works inside a script, where timers are denied", async () => {
  const proxy = await proxyTo(server.url);
  const { fs, bash } = await newShell({ url: proxy.url });
  await fs.writeFile("/f", "kept");
  proxy.repliesToLose = 1;
  expect(await printed(bash, "cat f")).toBe("kept");
});

test("shells that append at once lose no line", async () => {
  const fs = await newClient();
  const append = (name: string) => {
    const bash = new Bash({ fs: new VolumeFs(fs), cwd: "/" });
    return printed(bash, `for i in {1..10}; do echo ${name}$i >> log; done`);
  };
  await Promise.all(["a", "b", "c"].map(append));
  expect(new Set((await fs.readFile("/log", "utf8")).trim().split("\n")).size).toBe(30);
});

test("a failed look is not taken for a missing file", async () => {
  const adapter = new VolumeFs(await newClient({ token: "wrong" }));
  await expect(adapter.exists("/f")).rejects.toMatchObject({ code: "EACCES" });
});

test("mounted volumes tell their own files apart, and know one that is mounted twice", async () => {
  const [a, b] = [await newClient(), await newClient()];
  await a.writeFile("/f", "a");
  await b.writeFile("/f", "b");
  const fs = new MountableFs({ base: new InMemoryFs() });
  for (const [at, client] of Object.entries({ "/a": a, "/again": a, "/b": b })) {
    fs.mount(at, new VolumeFs(client));
  }
  await printed(new Bash({ fs }), "mv /a/f /again/f; mv /a/f /b/f; mktemp");
  expect([await a.readdir("/"), await b.readFile("/f", "utf8")]).toEqual([[], "a"]);
});

test("refuses what is not a client", () => {
  expect(() => new VolumeFs({ url: server.url })).toThrow(/"fs".*a durafs client/);
});
