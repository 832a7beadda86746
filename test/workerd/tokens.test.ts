import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { volumeStub } from "../../durable-objects/platform/stubs.ts";
import { HOUR, LIMITS, SECOND } from "../../protocol/model/limits.ts";
import worker from "../../src/index.ts";
import { bytes, expectBytes, UPLOADED } from "../support/data.ts";
import { AWKWARD_NAMES } from "../support/dav.ts";
import { admin, newVolume } from "./support.ts";

const as = (token: string) => ({ headers: { Authorization: `Bearer ${token}` } });
const visit = (url: string, init?, bindings = env) =>
  worker.fetch(new Request(url, init), bindings);
const statusOf = async (...args: Parameters<typeof visit>) => {
  const response = await visit(...args);
  await response.arrayBuffer();
  return response.status;
};

describe("a token", () => {
  test("is short, shown once, listed, and stored only as a hash", async () => {
    const { name } = await newVolume();
    const terms = { prefix: "/a/b", access: "read", label: "a <label>" };
    const { token, ...made } = await admin.createToken(name, { ...terms, expiresIn: 60 });
    expect(token).toMatch(/^\w{44}$/);
    expect(made).toMatchObject(terms);
    expect(Date.parse(made.expiresAt) - Date.parse(made.createdAt)).toBe(60 * SECOND);
    expect(await admin.json("GET", `/v1/volumes/${name}/tokens`)).toEqual({ tokens: [made] });
    const rows = await runInDurableObject(volumeStub(env, name), (_, { storage }) =>
      JSON.stringify(storage.sql.exec("SELECT * FROM tokens").toArray()),
    );
    expect(rows).toContain(made.id);
    expect(rows).not.toContain(token.slice(-32));
    expect(await (await admin.request("GET", "/v1/whoami", as(token))).json()).toEqual({
      ...{ admin: false, volume: name, prefix: "/a/b", access: "read" },
      ...{ id: made.id, expiresAt: made.expiresAt },
    });
  });

  test.for([
    [{ prefix: "" }, "prefix"],
    [{ prefix: "/a/../b" }, "prefix"],
    [{ access: "admin" }, "access"],
    [{ expiresIn: 0 }, "expiresIn"],
    [{ expiresIn: "60" }, "expiresIn"],
    [{ expires_in: 60 }, "expires_in"],
    [{ label: "x".repeat(LIMITS.tokenLabelLength + 1) }, "label"],
  ])("is not made from %j", async ([terms, field]) => {
    await expect(admin.createToken("default", terms)).rejects.toThrow(new RegExp(`400 .*${field}`));
  });

  test("does not outlive its volume, though another takes the name", async () => {
    const { name, pass } = await newVolume();
    const { token } = await admin.createToken(name);
    const list = () => statusOf(`https://durafs.test/v1/volumes/${name}/files/`, as(token));
    expect(await list()).toBe(200);
    await admin.request("DELETE", `/v1/volumes/${name}`);
    await admin.createVolume(1, name);
    expect([401, 403]).toContain(await list());
    await pass(LIMITS.tokenCacheMs);
    expect(await list()).toBe(401);
  });
});

describe("a link", () => {
  async function sharing() {
    const volume = await newVolume();
    await volume.fs.writeFile("/f", "contents");
    await volume.fs.writeFile("/g", "other");
    const share = async (terms, init = {}) => {
      const body = JSON.stringify(terms);
      const path = `/v1/volumes/${volume.name}/links`;
      const made = await (await admin.request("POST", path, { body, ...init })).json();
      return made.url ?? made.code;
    };
    return { ...volume, share };
  }

  test("downloads one file, whatever its name or size", async () => {
    const { fs, share } = await sharing();
    const data = bytes(UPLOADED, 1);
    for (const name of [...AWKWARD_NAMES, "cafe\u0301"]) {
      await fs.writeFile(`/${name}`, data);
      const response = await visit(await share({ path: `/${name}` }));
      expectBytes(new Uint8Array(await response.arrayBuffer()), data);
    }
  });

  test("uploads one file, and cannot read or remove it", async () => {
    const { fs, share } = await sharing();
    const url = await share({ path: "/new", access: "write" });
    const data = bytes(UPLOADED, 1);
    expect(await statusOf(url, { method: "PUT", body: data })).toBe(201);
    for (const method of ["GET", "HEAD", "DELETE"])
      expect(await statusOf(url, { method })).toBe(403);
    expectBytes(await fs.readFile("/new"), data);
  });

  test("to a new file is made only if an upload can follow", async () => {
    const { name, fs, share } = await sharing();
    await fs.mkdir("/real");
    await fs.symlink("real", "/alias");
    await fs.symlink("absent", "/dangling");
    for (const path of ["/absent/new", "/f/new", "/dangling"]) {
      expect(await share({ path, access: "write" }), path).toBe("ENOENT");
    }
    const { token } = await admin.createToken(name, { prefix: "/real/own", access: "write" });
    for (const url of [
      await share({ path: "/alias/new", access: "write" }),
      await share({ path: "/real/own", access: "write" }, as(token)),
    ]) {
      expect(await statusOf(url, { method: "PUT", body: "x" })).toBe(201);
    }
    expect(await fs.readdir("/real")).toEqual(["new", "own"]);
  });

  test("is refused if any part of it is changed", async () => {
    const { name, share } = await sharing();
    const url = await share({ path: "/f" });
    expect(await statusOf(url)).toBe(200);
    for (const changed of [
      url.replace("/f?", "/g?"),
      url.replace("/f?", "/f/?"),
      url.replace("/files/f", "/tokens"),
      url.replace(name, (await sharing()).name),
      url.replace("expires=", "expires=9"),
      url.replace("by=root", `by=${"0".repeat(16)}`),
      url.slice(0, -1),
    ]) {
      expect(await statusOf(changed), changed).toBe(403);
    }
    for (const at of [url, url.replace("=read", "=write")]) {
      expect(await statusOf(at, { method: "PUT", body: "x" })).toBe(403);
    }
  });

  test("does not follow what later takes its name", async () => {
    const { fs, share } = await sharing();
    const [read, write] = [
      await share({ path: "/f" }),
      await share({ path: "/f", access: "write" }),
    ];
    await fs.rm("/f");
    await fs.symlink("/g", "/f");
    expect(await statusOf(read)).toBe(403);
    expect(await statusOf(write, { method: "PUT", body: "x" })).toBe(403);
    await fs.rm("/f");
    await fs.mkdir("/f");
    expect(await statusOf(read)).toBe(409);
    expect(await share({ path: "/f" })).toBe("EISDIR");
    expect(await share({ path: "/absent" })).toBe("ENOENT");
  });

  test("ends at its time, with its token, and with the secret", async () => {
    const { name, share, pass } = await sharing();
    const { id, token } = await admin.createToken(name);
    const [byRoot, byToken] = [await share({ path: "/f" }), await share({ path: "/f" }, as(token))];
    expect(byToken).not.toContain(token);
    expect([await statusOf(byRoot), await statusOf(byToken)]).toEqual([200, 200]);
    expect(await statusOf(byRoot, {}, { ...env, DURAFS_SECRET: "a new secret" })).toBe(403);
    await admin.request("DELETE", `/v1/volumes/${name}/tokens/${id}`);
    await pass(10 * SECOND);
    expect([await statusOf(byRoot), await statusOf(byToken)]).toEqual([200, 403]);
    await pass(HOUR);
    expect(await (await visit(byRoot)).text()).toContain("this link has expired");
  });
});
