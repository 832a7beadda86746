import { expect, test } from "vitest";
import { bytes, codeOf, MiB } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function symlinks(begin: Begin) {
  test("a link is followed in the middle of a path, and at its end where Linux does", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/a/b`, { recursive: true });
    await fs.writeFile(`${dir}/a/b/f`, "hi");
    await fs.symlink("a/b", `${dir}/relative`);
    await fs.symlink(`${dir}/relative/f`, `${dir}/a/absolute`);
    expect(await fs.readFile(`${dir}/a/absolute`, "utf8")).toBe("hi");
    expect(await fs.readdir(`${dir}/relative`)).toEqual(["f"]);
    expect(await fs.realpath(`${dir}/a/absolute`)).toBe(`${dir}/a/b/f`);
    expect(await fs.readlink(`${dir}/relative`)).toBe("a/b");
    expect(await fs.lstat(`${dir}/relative`)).toMatchObject({ mode: 0o120777, size: 3 });
    expect((await fs.lstat(`${dir}/relative/`)).isDirectory()).toBe(true);
    expect(await codeOf(fs.readlink(`${dir}/a`))).toBe("EINVAL");

    await fs.rename(`${dir}/relative/f`, `${dir}/relative/g`);
    await fs.rm(`${dir}/relative`, { recursive: true });
    expect(await fs.readdir(`${dir}/a/b`)).toEqual(["g"]);
  });

  test("`..` is the parent of where the link led", async () => {
    const { fs, dir } = await begin();
    await fs.mkdir(`${dir}/a/b`, { recursive: true });
    await fs.symlink("a/b", `${dir}/link`);
    await fs.symlink("../../link/..", `${dir}/a/b/up`);
    expect(await fs.realpath(`${dir}/link/..`)).toBe(`${dir}/a`);
    expect(await fs.realpath(`${dir}/link/up/b`)).toBe(`${dir}/a/b`);
    expect(await fs.realpath(`/../..${dir}`)).toBe(dir);
    expect(await codeOf(fs.stat(`${dir}/none/..`))).toBe("ENOENT");
  });

  test.each([5, MiB])(
    "a write of %i bytes through a dangling link makes its target",
    async (size) => {
      const { fs, dir } = await begin();
      await fs.mkdir(`${dir}/d`);
      await fs.symlink("d/f", `${dir}/link`);
      expect(await codeOf(fs.stat(`${dir}/link`))).toBe("ENOENT");
      expect(await codeOf(fs.writeFile(`${dir}/link`, bytes(size), { flag: "wx" }))).toBe("EEXIST");
      await fs.writeFile(`${dir}/link`, bytes(size));
      expect((await fs.stat(`${dir}/d/f`)).size).toBe(size);
      expect((await fs.lstat(`${dir}/link`)).isSymbolicLink()).toBe(true);
    },
  );

  test("forty links are followed, and no more", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/0`, "end");
    for (let i = 1; i <= 41; i++) await fs.symlink(`${i - 1}`, `${dir}/${i}`);
    await fs.symlink("loop/../loop", `${dir}/loop`);
    expect(await fs.readFile(`${dir}/40`, "utf8")).toBe("end");
    expect(await codeOf(fs.readFile(`${dir}/41`))).toBe("ELOOP");
    expect(await codeOf(fs.stat(`${dir}/loop`))).toBe("ELOOP");
  });

  test("there are no hard links", async () => {
    const { fs, dir } = await begin();
    await fs.writeFile(`${dir}/f`, "");
    expect(await codeOf(fs.link(`${dir}/f`, `${dir}/g`))).toBe("ENOTSUP");
  });
}
