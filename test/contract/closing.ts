import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { bytes, codeOf, collect, expectBytes } from "../support/data.ts";
import type { Begin } from "./begin.ts";

export function closing(begin: Begin) {
  test("callers that never stop do not keep a client from closing", async () => {
    const { fs, dir } = await begin();
    const pester = async () => {
      for (;;) await fs.readdir(dir);
    };
    const outcomes = Promise.all([codeOf(pester()), codeOf(pester())]);
    const closed = fs.close();
    expect(await codeOf(fs.stat(dir))).toBe("EBADF");
    expect(await codeOf(fs.writeStream(`${dir}/f`).getWriter().write("x"))).toBe("EBADF");
    expect(await codeOf(fs.readStream(`${dir}/f`).getReader().read())).toBe("EBADF");
    await closed;
    expect(await outcomes).toEqual(["EBADF", "EBADF"]);
  });

  test("calls that are made of other calls finish", async () => {
    const { fs, dir, stranger } = await begin();
    await fs.mkdir(`${dir}/a/b`, { recursive: true });
    await fs.writeFile(`${dir}/a/b/f`, "f");
    const listing = await fs.opendir(`${dir}/a`);
    const calls = Promise.all([
      fs.cp(`${dir}/a`, `${dir}/copy`, { recursive: true }),
      fs.readFile(`${dir}/a/b/f`, { flag: "r+", encoding: "utf8" }),
      collect(fs.glob("**/f", { cwd: `${dir}/a` })),
      listing.read(),
    ]);
    await fs.close();
    expect(await (await stranger()).readFile(`${dir}/copy/b/f`, "utf8")).toBe("f");
    expect(await calls).toMatchObject([undefined, "f", ["b/f"], { name: "b" }]);
  });

  test("close waits for a pipe", async () => {
    const { fs, dir, stranger } = await begin();
    const contents = bytes(CHUNK_BYTES + 1);
    await fs.writeFile(`${dir}/from`, contents);
    const piped = fs.readStream(`${dir}/from`).pipeTo(fs.writeStream(`${dir}/to`));
    await fs.close();
    expectBytes(await (await stranger()).readFile(`${dir}/to`), contents);
    await piped;
  });

  test("a handle's earlier writes land, and its later ones do not", async () => {
    const { fs, dir, stranger } = await begin();
    const file = await fs.open(`${dir}/f`, "w");
    const earlier = Promise.all([file.write("a"), file.write("b")]);
    const closed = fs.close();
    expect(await codeOf(file.write("c"))).toBe("EBADF");
    await Promise.all([closed, earlier]);
    await file.close();
    expect(await (await stranger()).readFile(`${dir}/f`, "utf8")).toBe("ab");
  });
}
