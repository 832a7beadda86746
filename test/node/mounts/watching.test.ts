/** Watches in and around mounts. */
import { describe, expect, onTestFinished, test } from "vitest";
import { codeOf } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { useSite } from "./site.ts";

const server = useServer({ buckets: ["FILES"] });

/** Takes events up to the one about `last`, and gives them as lines. */
async function until(watcher, last: string) {
  const lines: string[] = [];
  for (;;) {
    const { eventType, filename, isSelf, cursor } = (await watcher.next()).value;
    const line = `${eventType} ${isSelf ? "." : filename}`;
    lines.push(line);
    watcher.cursor = cursor;
    if (line === last) return lines;
  }
}

const next = async (watcher) => (await watcher.next()).value;

async function started(fs, path: string, options = {}) {
  const watcher = fs.watch(path, options);
  watcher.cursor = await watcher.ready;
  return watcher;
}

/** The release wrote no place in a mount's log into a cursor, or else no other. */
function asReleased(cursor: string, isInMount: boolean) {
  const [tag, ...places] = cursor.split(".");
  const isOfMount = (place: string) => Number.parseInt(place, 36) >= 2 ** 32;
  return [tag, ...places.filter((place) => isOfMount(place) === isInMount)].join(".");
}

describe.for([
  { transport: "websocket", shards: 1 },
  { transport: "websocket", shards: 4 },
  { transport: "http", shards: 4 },
])("over $transport on $shards shards", (options) => {
  const begin = useSite(server, options);
  const recursive = true;

  test("a recursive watch sees into the mounts below it, and into no other", async () => {
    const { fs, mount } = await begin();
    await mount("/w/m", { old: "" });
    await mount("/other");
    const watcher = await started(fs, "/w", { recursive });
    await fs.writeFile("/other/f", "");
    await fs.writeFile("/w/m/f", "F");
    await fs.appendFile("/w/m/f", "+");
    await fs.unlink("/w/m/old");
    const lines = ["rename m/f", "change m/f", "rename m/old"];
    expect(await until(watcher, "rename m/old")).toEqual(lines);
    await fs.writeFile("/w/plain", "");
    expect(await until(watcher, "rename plain")).toEqual(["rename plain"]);
  });

  test("a watcher that is away gets all of a mount's life, in order and once", async () => {
    const { fs, mount, unmount } = await begin();
    await fs.mkdir("/w/m", { recursive });
    let watcher = await started(fs, "/w", { recursive });
    await watcher.return();
    for (const name of ["a", "b"]) {
      await mount("/w/m");
      await fs.writeFile(`/w/m/${name}`, "");
      await unmount("/w/m", name === "b" ? "?force" : "");
    }
    await fs.writeFile("/w/end", "");
    for (const name of ["m", "m/a", "m", "m", "m/b", "m", "end"]) {
      watcher = await started(fs, "/w", { recursive, cursor: watcher.cursor });
      expect(await until(watcher, `rename ${name}`)).toEqual([`rename ${name}`]);
      await watcher.return();
    }
    expect(watcher.cursor.split(".")).toHaveLength(1 + options.shards);
  });

  test.for([true, false])("a watch of a mount point (recursive: %s) goes on", async (recursive) => {
    const { fs, mount, unmount } = await begin();
    await fs.mkdir("/m");
    const watcher = await started(fs, "/m", { recursive });
    for (const query of ["", "?force"]) {
      await mount("/m");
      await fs.writeFile("/m/in", "");
      expect(await until(watcher, "rename in")).toEqual(["rename .", "rename in"]);
      await fs.writeFile("/m/last", "");
      await unmount("/m", query);
      expect(await until(watcher, "rename .")).toEqual(["rename last", "rename ."]);
      await fs.writeFile("/m/out", "");
      await fs.unlink("/m/out");
      for (const _ of [1, 2]) expect(await until(watcher, "rename out")).toEqual(["rename out"]);
    }
  });

  test("a watch of a file in a mount outlasts a write-back, an unmount and a mount", async () => {
    const { fs, mount, unmount, act } = await begin();
    const source = await mount("/m", { "d/f": "F" });
    const watcher = await started(fs, "/m/d/f");
    await fs.appendFile("/m/d/f", "+");
    await act("/m", "sync");
    await unmount("/m");
    expect(await until(watcher, "rename .")).toEqual(["change .", "rename ."]);
    await mount("/m", source);
    expect(await until(watcher, "rename .")).toEqual(["rename ."]);
    await fs.appendFile("/m/d/f", "+");
    expect(await until(watcher, "change .")).toEqual(["change ."]);
  });

  test("a token's watch sees into a mount, as far as its folder goes", async () => {
    const { fs, volume, mount, connect } = await begin();
    await mount("/w/m", { "in/f": "", "out/f": "" });
    const watchers = [];
    for (const prefix of ["/w", "/w/m/in"]) {
      const { token } = await server.createToken(volume, { prefix, access: "read" });
      watchers.push(await started(connect({ token }), prefix, { recursive }));
    }
    await fs.unlink("/w/m/out/f");
    await fs.unlink("/w/m/in/f");
    expect(await until(watchers[0], "rename m/in/f")).toEqual(["rename m/out/f", "rename m/in/f"]);
    expect(await until(watchers[1], "rename f")).toEqual(["rename f"]);
  });
});

describe("on 2 shards", () => {
  const begin = useSite(server, { shards: 2 });

  test("a released cursor resumes in a mount, and above one it overflows", async () => {
    const { fs, mount, unmount } = await begin();
    await mount("/m", { "d/f": "" });
    const resume = async (path: string, isInMount: boolean) => {
      const first = await started(fs, path, { recursive: true });
      await first.return();
      const cursor = asReleased(first.cursor, isInMount);
      return () => started(fs, path, { recursive: true, cursor });
    };
    const [above, inside] = [await resume("/", false), await resume("/m/d", true)];
    await fs.writeFile("/m/d/missed", "");
    expect(await next(await inside())).toMatchObject({ filename: "missed" });
    const watcher = await above();
    expect(await next(watcher)).toMatchObject({ eventType: "overflow" });
    await fs.writeFile("/m/d/seen", "");
    expect(await next(watcher)).toMatchObject({ filename: "m/d/seen" });
    await unmount("/m");
    expect(await codeOf(inside())).toBe("ESTALE");
  });

  test("a mount that is refused is no event", async () => {
    const { fs, mount } = await begin();
    await fs.mkdir("/full/x", { recursive: true });
    const watcher = await started(fs, "/");
    await expect(mount("/full")).rejects.toThrow(/ENOTEMPTY/);
    await fs.writeFile("/end", "");
    expect(await until(watcher, "rename end")).toEqual(["rename end"]);
  });

  test("an outsider's changes are told once they are noticed, and what was there is not", async () => {
    const { fs, mount, act } = await begin();
    const source = await mount("/m", { "d/f": "F", "e/old": "" });
    const [watcher, above] = [
      await started(fs, "/m/d"),
      await started(fs, "/", { recursive: true }),
    ];
    const notice = async (path: string) => {
      await act("/m", "refresh");
      await fs.readdir(path, { recursive: true });
    };
    await source.put("d/new", "N");
    await notice("/m");
    expect(await until(above, "rename m/d/new")).toEqual(["rename m/d/new"]);
    expect(await until(watcher, "rename new")).toEqual(["rename new"]);
    await source.put("d/f", "changed");
    await notice("/m/d");
    expect(await until(watcher, "change f")).toEqual(["change f"]);
    await Promise.all([source.delete("d/f"), source.delete("d/new")]);
    await notice("/m");
    expect(await until(watcher, "rename .")).toEqual(["rename ."]);
    await source.put("d/back", "B");
    await notice("/m");
    expect(await until(watcher, "rename back")).toEqual(["rename .", "rename back"]);
  });

  test("another list of sources is an event of the mount point, and other settings are none", async () => {
    const { fs, mount } = await begin();
    const source = await mount("/m", { a: "" });
    const [watcher, above] = [await started(fs, "/m"), await started(fs, "/", { recursive: true })];
    await mount("/m", source, { cacheSeconds: 5 });
    await fs.chmod("/m/a", 0o600);
    expect(await until(watcher, "change a")).toEqual(["change a"]);
    await mount("/m", { b: "" });
    expect(await until(watcher, "rename .")).toEqual(["rename ."]);
    expect(await until(above, "rename m")).toEqual(["change m/a", "rename m"]);
  });

  test("watches and followers end when their volume is deleted", async () => {
    const volume = await server.createVolume(2);
    const sources = [{ type: "r2", binding: "FILES", prefix: `${volume}/` }];
    await server.json("PUT", `/v1/volumes/${volume}/mounts/m`, { sources });
    const fs = server.connect({ volume });
    onTestFinished(() => fs.close());
    const watchers = [await started(fs, "/", { recursive: true }), await started(fs, "/m")];
    const follower = fs.readStream("/m/f", { follow: true, wait: true }).getReader();
    const ends = [...watchers.map(next), follower.read()].map(codeOf);
    await server.request("DELETE", `/v1/volumes/${volume}`);
    expect(await Promise.all(ends)).toEqual(["ENODEV", "ENODEV", "ENODEV"]);
  });
});
