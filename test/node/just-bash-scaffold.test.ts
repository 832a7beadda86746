/** What a shell finds beside the volume's own files: its commands, its devices and `/tmp`. */
import { Bash, defineCommand, InMemoryFs, MountableFs } from "just-bash";
import { describe, expect, onTestFinished, test } from "vitest";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import { MiB } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();
const HOME = "/users/ann";

/** A volume with two users' folders. `as` connects with a token. */
async function newVolume(shards = 1) {
  const volume = await server.createVolume(shards);
  const connect = (options = {}) => {
    const fs = server.connect({ volume, ...options });
    onTestFinished(() => fs.close());
    return fs;
  };
  const fs = connect();
  await fs.mkdir(HOME, { recursive: true });
  await fs.mkdir("/users/bob");
  await fs.writeFile(`${HOME}/note`, "mine\n");
  await fs.writeFile("/users/bob/note", "his\n");
  return {
    fs,
    connect,
    as: async (terms) => connect({ token: (await server.createToken(volume, terms)).token }),
    /** Every path that is not one of those above. */
    added: async () =>
      (await fs.readdir("/", { recursive: true }))
        .filter((path) => !/^users(\/(ann|bob)(\/note)?)?$/.test(path))
        .sort(),
  };
}

const shellOn = (fs, cwd = "/") => new Bash({ fs: new VolumeFs(fs), cwd });

async function outcome(bash: Bash, script: string) {
  const { stdout, stderr, exitCode } = await bash.exec(script);
  return { stdout, stderr, exitCode };
}

/** The words that a script prints. It must succeed, and without complaint. */
async function words(bash: Bash, script: string) {
  const { stdout, ...rest } = await outcome(bash, `set -e; ${script}`);
  expect(rest).toEqual({ stderr: "", exitCode: 0 });
  return stdout.trim().split(/\s+/).join(" ");
}

const SHELLS = {
  "the secret": async ({ fs }) => shellOn(fs, HOME),
  "a scoped token": async ({ as }) => shellOn(await as({ prefix: HOME }), HOME),
  "a sub": async ({ fs }) => shellOn(fs.sub(HOME)),
};

const READ_ONLY_SHELLS = {
  "a token that only reads": async ({ as }) =>
    shellOn(await as({ prefix: HOME, access: "read" }), HOME),
  "a sub that only reads": async ({ fs }) => shellOn(fs.sub(HOME, { readOnly: true })),
};

const READING = [
  "ls; cat note; find . -type f; du -a . | wc -l; echo *",
  "which ls cat; which -a sh; type ls; command -v grep; hash ls; /bin/echo 1; /usr/bin/env echo 2",
  "nothing; echo $?; /bin/nothing; echo $?; which nothing; PATH=/opt/bin:$PATH; ls",
  "ls /bin | wc -l; ls /usr /dev /proc /proc/self; cat /bin/ls; cd /usr/bin; pwd -P",
  "echo 1 | cat /dev/stdin; echo 2 | tee /dev/stderr /dev/stdout /dev/null; cat < /dev/stdin",
  "echo 1 > /dev/stdout; echo 2 > /dev/stderr; echo 3 > /dev/zero; echo 4 > /dev/full",
  "echo 1 > /dev/tty; echo 2 >> /dev/urandom; echo 3 > /proc/self/fd/2",
  "head -c 4 /dev/zero | wc -c; test -c /dev/null; echo $?; test -e /dev/tty; echo $?",
  "cat /proc/version /proc/self/status /proc/self/comm; cat /proc/nothing",
  "diff <(echo 1) <(echo 2); cat note | tee >(wc -c) > /dev/null",
];

const TEMPORARY = [
  "f=$(mktemp); stat -c %a $f; cat note > $f; echo more >> $f; cat $f; rm $f; ls /tmp",
  "mkdir -p /tmp/a/b; cp note /tmp/a/b; cp -r /tmp/a /tmp/c; mv /tmp/c /tmp/d; find /tmp | sort",
  "echo 'echo $1' > /tmp/s; /bin/bash /tmp/s 1; chmod +x /tmp/s; /tmp/s 2; cd /tmp; ./s 3; cat none",
  "ln -s $PWD/note /tmp/l; cat /tmp/l; tar czf /tmp/t note; tar tzf /tmp/t; touch /tmp/n; ls /tmp",
];

const WRITING = [
  "printf '#!/bin/bash\\necho $1\\n' > s; /bin/bash s 1; /bin/sh s 2; chmod +x s; ./s 3",
  "mkdir -p $PWD/a/b; cd a/b; touch f; cd ../..; cp -r a c; mv c d; find . | sort",
  "sort note > /tmp/new; chmod 600 /tmp/new; mv /tmp/new note; cat note; stat -c %a note; ls /tmp",
  "mkdir d; echo 1 > d/f; ln -s f d/l; mv d /tmp; ls d; mv /tmp/d e; readlink e/l; cat e/l; ls /tmp",
  "cp /proc/version v; cat v; cp /dev/null v; cat v; cp note /dev/stdout",
];

describe.each(Object.entries({ ...SHELLS, ...READ_ONLY_SHELLS }))("with %s", (kind, open) => {
  async function expectAsOnItsOwn(bash: Bash, script: string) {
    const own = new Bash({ files: { [`${HOME}/note`]: "mine\n" }, cwd: HOME });
    await own.fs.mkdir("/tmp");
    expect(await outcome(bash, script)).toEqual(await outcome(own, script));
  }

  test.each(READING)("`%s` is as on its own filesystem, and stores nothing", async (script) => {
    const volume = await newVolume();
    await expectAsOnItsOwn(await open(volume), script);
    expect(await volume.added()).toEqual([]);
  });

  test.each(kind in SHELLS ? [...TEMPORARY, ...WRITING] : TEMPORARY)(
    "`%s` is as on its own filesystem",
    async (script) => expectAsOnItsOwn(await open(await newVolume(8)), script),
  );
});

test.each(Object.entries(SHELLS))("with %s, a symlink can lead to a device", async (_, open) => {
  const volume = await newVolume();
  const script = "ln -s /dev/null log; echo 1 > log; echo 2 >> log; cat log; test -e log; rm log";
  expect(await words(await open(volume), script)).toBe("");
  expect(await volume.added()).toEqual([]);
});

test.each(Object.entries(READ_ONLY_SHELLS))("%s changes nothing", async (_, open) => {
  const volume = await newVolume();
  const bash = await open(volume);
  for (const script of ["rm note", "mv note /tmp", "mkdir d", "touch f", "cp /proc/version note"]) {
    expect(await outcome(bash, script), script).toMatchObject({ exitCode: 1 });
  }
  await expect(bash.exec("echo 1 > note")).rejects.toThrow(/read-only/);
  expect(await words(bash, "cat note")).toBe("mine");
  expect(await volume.added()).toEqual([]);
});

describe("a scoped token", () => {
  test("sees the way down to its folder, and nothing beside it", async () => {
    const bash = shellOn(await (await newVolume()).as({ prefix: HOME }));
    expect(await words(bash, "find /; cd users; cd ann; cat note; mkdir -p /users /bin")).toBe(
      "/ /users /users/ann /users/ann/note mine",
    );
    for (const script of ["cd /users/bob", "test -e /users/bob", "cat /users/bob/note"]) {
      expect(await outcome(bash, script), script).toMatchObject({ stdout: "", exitCode: 1 });
    }
    for (const path of ["/users/f", "/bin/f", "/dev/f", "/home/user/f"]) {
      await expect(bash.exec(`echo 1 > ${path}`)).rejects.toMatchObject({ code: "EACCES" });
    }
  });

  test("has a /tmp and devices that no other shell shares", async () => {
    const volume = await newVolume();
    const fs = await volume.as({ prefix: HOME });
    await words(
      shellOn(fs),
      "echo 1 | tee /tmp/f /dev/stderr /dev/stdin; rm /bin/cat /usr/bin/cat",
    );
    expect(await words(shellOn(fs), "ls /tmp; cat /dev/stderr /dev/stdin")).toBe("");
    expect(await volume.added()).toEqual([]);
  });

  test("keeps at most 32 MiB in /tmp, and a move past that loses nothing", async () => {
    const fs = await (await newVolume()).as({ prefix: HOME });
    await fs.writeFile(`${HOME}/big`, new Uint8Array(32 * MiB));
    expect((await outcome(shellOn(fs, HOME), "mv big /tmp")).stderr).toMatch(/ENOSPC.*33554432/);
    expect((await fs.stat(`${HOME}/big`)).size).toBe(32 * MiB);
  });

  test("leaves a file that arrives while its folder is moved to /tmp", async () => {
    const { fs, as } = await newVolume();
    await fs.mkdir(`${HOME}/d`);
    await fs.writeFile(`${HOME}/d/old`, "1");
    const client = await as({ prefix: HOME });
    const readFile = async (...args) => {
      await fs.writeFile(`${HOME}/d/new`, "2");
      return client.readFile(...args);
    };
    const { stderr } = await outcome(shellOn({ ...client, readFile }, HOME), "mv d /tmp");
    expect(stderr).toMatch(/ENOTEMPTY/);
    expect(await fs.readdir(`${HOME}/d`)).toEqual(["new"]);
  });

  test("for a folder in /tmp stores its files there", async () => {
    const { fs, as } = await newVolume();
    await fs.mkdir("/tmp/ann", { recursive: true });
    const bash = shellOn(await as({ prefix: "/tmp/ann" }), "/tmp/ann");
    expect(await words(bash, "echo 1 > f; echo 2 > ../g; ls /tmp")).toBe("ann g");
    expect(await fs.readdir("/tmp", { recursive: true })).toEqual(["ann", "ann/f"]);
  });
});

test("a device that is not known is refused, and not stored", async () => {
  const { fs, added } = await newVolume();
  await expect(shellOn(fs).exec("echo 1 > /dev/sda")).rejects.toMatchObject({ code: "ENOENT" });
  expect(await added()).toEqual([]);
});

test("a wrong token is an error, and gets no /tmp in memory", async () => {
  const bash = shellOn((await newVolume()).connect({ token: "wrong" }));
  await expect(bash.exec("ls")).rejects.toThrow(/the token is wrong/);
  await expect(bash.writeFile("/tmp/f", "1")).rejects.toThrow(/the token is wrong/);
});

describe("the volume's own files", () => {
  test.each([
    "mkdir -p /usr/bin",
    "mkdir /bin /usr /usr/bin /dev /proc /tmp",
    "mkdir -p /usr/bin/echo /bin/ls /dev/fd0",
    "mkdir -p /usr/bin; rmdir /usr/bin; rm -r /usr",
    "echo 1 > /usr/bin/tool; mv /usr /old",
  ])("`%s` breaks no command, in this shell or the next", async (script) => {
    const { fs } = await newVolume();
    const check = "echo hi > /dev/null; echo hi | cat; ls /users";
    expect(await words(shellOn(fs), `${script}; ${check}`)).toBe("hi ann bob");
    expect(await words(shellOn(fs), check)).toBe("hi ann bob");
  });

  test("come first, even as files where the shell has directories", async () => {
    const { fs } = await newVolume();
    for (const name of ["bin", "usr", "dev", "proc", "tmp"]) await fs.writeFile(name, `${name}\n`);
    const script = "cat bin usr dev proc tmp 2> /dev/null; echo new > bin; cat bin";
    expect(await words(shellOn(fs), script)).toBe("bin usr dev proc tmp new");
  });

  test("are read, listed, run, copied and removed without the scaffold", async () => {
    const { fs, added } = await newVolume();
    const paths = ["/bin/ls", "/dev/zero", "/proc/version", "/tmp/f", "/usr/bin/tool"];
    for (const path of paths) {
      await fs.mkdir(path.replace(/\/\w+$/, ""), { recursive: true });
      await fs.writeFile(path, "echo own\n", { mode: 0o755 });
    }
    const bash = shellOn(fs);
    expect(await words(bash, `cat ${paths.join(" ")} | uniq -c; tool`)).toBe("5 echo own own");
    expect(await words(bash, "find bin dev proc tmp usr -type f")).toBe(
      paths.map((path) => path.slice(1)).join(" "),
    );
    await words(bash, "cp -r usr copy; rm -r bin dev proc tmp usr; ls");
    expect(await added()).toEqual(["copy", "copy/bin", "copy/bin/tool"]);
  });

  test("include all that a script writes where it may", async () => {
    const { fs, added } = await newVolume();
    const bash = new Bash({ fs: new VolumeFs(fs) });
    await words(bash, "touch f; cp f /tmp; mkdir /usr/lib; echo mine > /bin/tar; mv /tmp/f /proc");
    expect(await added()).toEqual([
      ...["bin", "bin/tar", "home", "home/user", "home/user/f"],
      ...["proc", "proc/f", "tmp", "usr", "usr/lib"],
    ]);
    expect(await fs.readFile("/bin/tar", "utf8")).toBe("mine\n");
  });

  test("are all that / lists, unless `listScaffold` is set", async () => {
    const { fs } = await newVolume();
    expect(await words(shellOn(fs), "ls")).toBe("users");
    const bash = new Bash({ fs: new VolumeFs(fs, { listScaffold: true }), cwd: "/" });
    expect(await words(bash, "ls")).toBe("bin dev proc users usr");
  });
});

test("scripts that run at once do not share a process substitution", async () => {
  const bash = shellOn((await newVolume()).fs);
  const numbers = ["1", "2", "3", "4"];
  expect(await Promise.all(numbers.map((n) => words(bash, `cat <(echo ${n})`)))).toEqual(numbers);
});

test("a custom command is found, also with a /usr/bin on the volume", async () => {
  const { fs } = await newVolume();
  const hello = defineCommand("hello", async () => ({ stdout: "hi", stderr: "", exitCode: 0 }));
  const bash = new Bash({ fs: new VolumeFs(fs), cwd: "/", customCommands: [hello] });
  expect(await words(bash, "mkdir -p /usr/bin; which hello; hello")).toBe("/usr/bin/hello hi");
});

test("a volume that is mounted in another filesystem has no scaffold", async () => {
  const mounted = new VolumeFs(await (await newVolume()).as({ access: "read" }));
  const fs = new MountableFs({ base: new InMemoryFs() });
  fs.mount("/data", mounted);
  const bash = new Bash({ fs, cwd: "/data/users" });
  expect(await words(bash, "ls; test ! -e /data/dev; test ! -e /data/tmp")).toBe("ann bob");
  await expect(bash.exec("echo 1 > /data/tmp/f")).rejects.toMatchObject({ code: "EACCES" });
});

test("a synchronous write that would not last is refused", async () => {
  const adapter = new VolumeFs((await newVolume()).fs);
  for (const path of ["/report", "/tmp/f", "/bin/../report"]) {
    expect(() => adapter.writeFileSync(path, "1")).toThrow(/^ENOSYS.*synchronously/);
  }
});
