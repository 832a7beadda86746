import { abortAllDurableObjects } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { MINUTE } from "../../protocol/model/limits.ts";
import { bytes, codeOf, KiB } from "../support/data.ts";
import { davOf, lockinfo, parseXml, set, textsOf, update } from "../support/dav.ts";
import { admin, newVolume } from "./support.ts";

const UNKNOWN = "<urn:uuid:00000000-0000-4000-8000-000000000000>";

describe.each([1, 8])("WebDAV locks on %i shards", (shards) => {
  async function begin() {
    const volume = await newVolume(shards);
    await volume.fs.mkdir("/d/e", { recursive: true });
    await volume.fs.writeFile("/d/f", "kept");
    await volume.fs.writeFile("/other", "other");
    return { ...volume, ...davOf(admin.request, volume.name) };
  }

  test("one stops every method and the SDK, through a restart, and names its root", async () => {
    const { want, lock, to, read, base, fs } = await begin();
    const token = await lock("/d/f");
    await abortAllDurableObjects();
    for (const request of [
      ["PUT", "/d/f"],
      ["DELETE", "/d/f"],
      ["DELETE", "/d"],
      ["PROPPATCH", "/d/f", {}, update(set("<x:a/>"))],
      ["MOVE", "/d", to("/g")],
      ["MOVE", "/other", to("/d/f")],
      ["COPY", "/other", to("/d/f")],
      ["COPY", "/other", to("/d")],
      ["LOCK", "/d", {}, lockinfo("shared")],
    ]) {
      const refusal = parseXml((await want(423, ...request)).text);
      const name = request[0] === "LOCK" ? "no-conflicting-lock" : "lock-token-submitted";
      expect(textsOf(refusal, name)).toEqual([`${base}/d/f`]);
    }
    expect(await codeOf(fs.writeFile("/d/f", ""))).toBe("EBUSY");
    expect([await read("/d/f"), await fs.readdir("/d")]).toEqual(["kept", ["e", "f"]]);
    await want(204, "COPY", "/other", to("/d/f", { If: `(${token})` }));
    await want(204, "DELETE", "/d", { If: `<${base}/d/f> (${token})` });
  });

  test("a deep one shows on each member, and is refreshed and released through any", async () => {
    const { want, lock, list, base } = await begin();
    const owner = "<owner><href>mailto:a&amp;b</href></owner>";
    const token = await lock("/d", {}, lockinfo("exclusive", owner));
    const If = `(${token})`;
    await want(423, "MKCOL", "/d/e/new");
    await want(201, "PUT", "/d/e/new", { If });
    const shown = (await list("/d")).map(({ elements: { lockdiscovery } }) =>
      ["lockroot", "owner", "depth"].flatMap((name) => textsOf(lockdiscovery, name)),
    );
    expect(shown).toEqual(Array(3).fill([`${base}/d/`, "mailto:a&b", "infinity"]));
    await want(200, "LOCK", "/d/e/new", { If });
    await want(409, "UNLOCK", "/other", { "Lock-Token": token });
    await want(204, "UNLOCK", "/d/e/new", { "Lock-Token": token });
    await want(409, "UNLOCK", "/d", { "Lock-Token": token });
  });

  test("one of depth 0 guards a folder's names only, and shared ones each let in", async () => {
    const { want, lock } = await begin();
    const share = () => lock("/", { Depth: "0" }, lockinfo("shared"));
    const tokens = [await share(), await share()];
    await want(204, "PUT", "/other");
    await want(423, "PUT", "/new");
    for (const [n, token] of tokens.entries())
      await want(201, "PUT", `/${n}`, { If: `(${token})` });
  });

  test("one taken through a symlink guards the target", async () => {
    const { want, lock, fs } = await begin();
    await fs.symlink("/d/f", "/link");
    const token = await lock("/link");
    await want(423, "PUT", "/d/f");
    await want(204, "PUT", "/link", { If: `(${token})` });
    await want(204, "UNLOCK", "/link", { "Lock-Token": token });
  });

  test("one lapses unless it is refreshed, and no wish outlasts a day", async () => {
    const { want, lock, pass } = await begin();
    const If = `(${await lock("/d/f", { Timeout: "Second-60" })})`;
    for (const [Timeout, granted] of [
      ["Infinite, Second-4100000000", "Second-86400"],
      ["whenever", "Second-3600"],
      ["Second-600", "Second-600"],
    ]) {
      const { text } = await want(200, "LOCK", "/d/f", { If, Timeout });
      expect(textsOf(parseXml(text), "timeout")).toEqual([granted]);
    }
    await pass(9 * MINUTE);
    await want(423, "PUT", "/d/f");
    await pass(2 * MINUTE);
    await want(412, "LOCK", "/d/f", { If });
    await want(412, "PUT", "/d/f", { If });
    await want(204, "PUT", "/d/f");
  });

  test("an upload that outlasts its lock does not overwrite the next writer", async () => {
    const { want, lock, read } = await begin();
    const token = await lock("/d/f");
    const source = {
      async pull(controller) {
        await want(204, "UNLOCK", "/d/f", { "Lock-Token": token });
        await want(204, "PUT", "/d/f", {}, "next");
        controller.enqueue(bytes(64 * KiB));
        controller.close();
      },
    };
    const body = new ReadableStream(source, { highWaterMark: 0 });
    await want(412, "PUT", "/d/f", { If: `(${token})` }, body);
    expect(await read("/d/f")).toBe("next");
  });

  test("the If header is lists of conditions, of which one list must hold", async () => {
    const { want, lock, base } = await begin();
    const token = await lock("/d/f");
    const etagOf = async (path) => `[${(await want(200, "HEAD", path)).header("ETag")}]`;
    const [etag, otherEtag] = [await etagOf("/d/f"), await etagOf("/other")];
    for (const [status, If] of [
      [207, `(${token} ${etag})`],
      [207, `(${UNKNOWN})(nOt${UNKNOWN}${token})`],
      [207, `<${base}/other> (["stale"]) (${otherEtag}) <${base}/missing> (${token})`],
      [207, `<https://durafs.test:443${base}/d/f> (${token} Not ["a ] ) b"])`],
      [423, `(${etag})`],
      [423, `(<${"x".repeat(200)}>) (Not <DAV:no-lock>)`],
      [412, `(${token} ${otherEtag})`],
      [412, `(Not ${token})`],
      [412, `<${base}/other> (${token})`],
      [412, `</dav/another/d/f> (${token})`],
      ...["()", "(Not)", token, `(${token}`, `(${token}) x`, '(["a)', "(<)", `<a> (${token})`].map(
        (malformed) => [400, malformed],
      ),
      [400, `(${token})`.repeat(257)],
    ]) {
      await want(status, "PROPPATCH", "/d/f", { If }, update(set("<x:a/>"))).catch((error) => {
        throw new Error(`If: ${If}`, { cause: error });
      });
    }
  });

  test("a LOCK or UNLOCK that is refused leaves no lock and no file", async () => {
    const { want, sql, fs } = await begin();
    await want(400, "LOCK", "/new");
    await want(400, "LOCK", "/new", {}, lockinfo("both"));
    await want(400, "LOCK", "/new", { Depth: "1" }, lockinfo());
    await want(413, "LOCK", "/new", {}, lockinfo("shared", `<owner>${"o".repeat(4096)}</owner>`));
    await want(409, "LOCK", "/missing/new", {}, lockinfo());
    await want(412, "LOCK", "/other", { "If-Match": '"stale"' }, lockinfo());
    await want(400, "UNLOCK", "/other");
    await want(409, "UNLOCK", "/other", { "Lock-Token": "<no token>" });
    await want(400, "DELETE", "/d/#fragment");
    expect(await sql("SELECT * FROM reservations")).toEqual([]);
    expect(await fs.readdir("/")).toEqual(["d", "other"]);
  });
});
