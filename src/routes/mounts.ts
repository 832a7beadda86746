import { type Context, Hono } from "hono";
import * as v from "valibot";
import { makeDirectories } from "../../client-sdk/fs/make-directories.ts";
import type { Router } from "../../client-sdk/routing/router.ts";
import { mountStub, volumeStub } from "../../durable-objects/platform/stubs.ts";
import { mountSlot } from "../../protocol/format/slots.ts";
import { pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { parsePath, startsWith } from "../../protocol/model/path.ts";
import { sleep, systemRuntime } from "../../protocol/model/runtime.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { mountAction, mountSettings } from "../../protocol/wire/mounts.ts";
import { errorOf, type Reply } from "../../protocol/wire/replies.ts";
import { checkSources } from "../admin/check-sources.ts";
import { passOnWatches } from "../admin/inherited-watches.ts";
import { type App, adminOnly, volumeOf } from "../context.ts";
import { statIfAny } from "../files/conditions.ts";
import { readJson } from "../http/bodies.ts";
import { HttpError, jsonResponse, methodNotAllowed, TryAgain } from "../http/errors.ts";
import { filePathOf, queryFlag } from "../http/url-paths.ts";
import { openSession } from "../volumes/session.ts";

/** This is less than most HTTP clients wait. */
const MAX_WAIT_MS = 20 * SECOND;
const POLL_MS = { first: 10, most: 250 };

export const mountRoutes = new Hono<App>()
  .use("/mounts/*", adminOnly)
  .get("/mounts", list)
  .all("/mounts", () => Promise.reject(methodNotAllowed("GET")))
  .get("/mounts/*", async (c) => jsonResponse(await statusOf(await mountAt(c))))
  .put("/mounts/*", mount)
  .post("/mounts/*", act)
  .delete("/mounts/*", unmount)
  .all("/mounts/*", () => Promise.reject(methodNotAllowed("GET, PUT, POST, DELETE")));

type Found = Awaited<ReturnType<typeof mountAt>>;

async function list(c: Context<App>): Promise<Response> {
  const { ref, name } = (await volumeOf(c).current()).info;
  const live = (await volumeStub(c.env, name).listMounts()).filter(({ isLive }) => isLive);
  const all = await Promise.all(live.map(({ index }) => mountStub(c.env, ref, index).status()));
  return jsonResponse({ mounts: all.filter((status) => status !== null) });
}

/** Each step is safe to repeat, so a request that broke off is put right by another. */
async function mount(c: Context<App>): Promise<Response> {
  const settings = await readJson(c.req.raw, mountSettings);
  const { names, keys } = pointOf(c);
  const path = pathOf(names);
  const link = volumeOf(c);
  const { ref, name } = (await link.current()).info;
  const { router } = await openSession(link);
  const related = (await volumeStub(c.env, name).listMounts()).find(
    (it) => it.isLive && (startsWith(it.keys, keys) || startsWith(keys, it.keys)),
  );
  if (related && related.keys.length !== keys.length) throw nested();
  if (!related) await requireFreePoint(router, names);
  const current = related && (await mountStub(c.env, ref, related.index).status());
  await checkSources(c.env, settings.sources, current?.settings.sources ?? [], MAX_WAIT_MS);
  const record = await volumeStub(c.env, name).addMount([...keys]);
  if (record === "nested") throw nested();
  if (record === "tooMany" || !record)
    throw new FsError("ENOSPC", "the volume can have no more mounts");
  const { index } = record;
  const found = { index, path, stub: () => mountStub(c.env, ref, index) };
  const isNew = (await found.stub().status()) === null;
  resultOf(await found.stub().configure(settings));
  const isAttached = async () => (await statIfAny(router, path, false))?.slot === mountSlot(index);
  try {
    if (!(await isAttached())) {
      await makeDirectories(router, path, 0o755);
      if (pathOf((await router.resolve(path)).keys) !== pathOf(keys)) throw throughSymlink();
      await passOnWatches(router, path, index);
      await router.callSpanning("attach", [0], { at: path, mount: index, isAttached: true });
    }
  } catch (error) {
    if (!(error instanceof FsError) || hasCode(error, "ETIMEDOUT")) throw error;
    // Another request for the same mount may have got there first, and clients may be using it.
    if (!(await isAttached().catch(() => false))) {
      if (isNew) await retire(c, found, false);
      throw error;
    }
  }
  return jsonResponse(await statusOf(found), isNew ? 201 : 200);
}

/** Attaching checks this too, but by then directories have been made and an index is used up. */
async function requireFreePoint(router: Router, names: readonly string[]): Promise<void> {
  for (let depth = 1; depth <= names.length; depth++) {
    const stat = await statIfAny(router, pathOf(names.slice(0, depth)), false);
    if (!stat) return;
    if (stat.kind === "symlink") throw throughSymlink();
    if (stat.kind === "file") throw new FsError(depth < names.length ? "ENOTDIR" : "EEXIST");
  }
  const { value } = await router.call("list", pathOf(names), { limit: 1 });
  if (value.entries.length > 0) throw new FsError("ENOTEMPTY", "a mount needs an empty directory");
}

/** Answers 200 once a sync or a migration has finished, and 202 while work goes on. */
async function act(c: Context<App>): Promise<Response> {
  const action = await readJson(c.req.raw, mountAction);
  const found = await mountAt(c);
  await statusOf(found);
  const since = Number(resultOf(await untilNotBusy(() => found.stub().act(action))));
  const isWaitedFor = action.action === "sync" || action.action === "migrate";
  const isDone = isWaitedFor ? await awaitWriteBack(found, since) : action.action === "refresh";
  return jsonResponse(await statusOf(found), isDone ? 200 : 202);
}

async function unmount(c: Context<App>): Promise<Response> {
  const { force } = validate(v.object({ force: queryFlag }), c.req.query());
  const found = await mountAt(c);
  const { stub } = found;
  if (!force && (await stub().status())) {
    await stub().beginClosing();
    await stub().act({ action: "sync" });
    await awaitWriteBack(found, Infinity).catch(async (error: unknown) => {
      if (!(await stub().close(false))) throw error;
    });
  }
  if (await retire(c, found, force)) return new Response(null, { status: 204 });
  return jsonResponse(await statusOf(found), 202);
}

async function retire(c: Context<App>, { stub, index, path }: Found, isForced: boolean) {
  const link = volumeOf(c);
  if (!(await stub().close(isForced))) return false;
  const { router } = await openSession(link);
  await router.callSpanning("attach", [0], { at: path, mount: index, isAttached: false });
  await volumeStub(c.env, link.name).endMount(index);
  return true;
}

/** Says whether all that was dirty by `since` has been written back. Throws if some of it fails. */
async function awaitWriteBack(found: Found, since: number): Promise<boolean> {
  const end = systemRuntime.now() + MAX_WAIT_MS;
  for (let ms = POLL_MS.first; systemRuntime.now() < end; ms = Math.min(2 * ms, POLL_MS.most)) {
    const { working = 0, failing = 0 } = (await found.stub().outstanding(since)) ?? {};
    if (working + failing === 0) return true;
    if (working === 0) {
      const [first] = (await statusOf(found)).failures;
      const cause = `${JSON.stringify(first?.path)}: ${first?.error}`;
      throw new HttpError(502, "EIO", `${failing} could not be written back, such as ${cause}`);
    }
    await sleep(systemRuntime, ms);
  }
  return false;
}

function pointOf(c: Context<App>) {
  const point = parsePath(filePathOf(c.req.path));
  if (point.keys.length > 0 && !point.keys.includes("..")) return point;
  throw new FsError("EINVAL", "a mount needs a directory of its own, below the root");
}

async function mountAt(c: Context<App>) {
  const path = pathOf(pointOf(c).keys);
  const { ref, name } = (await volumeOf(c).current()).info;
  const all = await volumeStub(c.env, name).listMounts();
  const record = all.find(({ keys, isLive }) => isLive && pathOf(keys) === path);
  if (!record) throw notMounted(path);
  return { index: record.index, path, stub: () => mountStub(c.env, ref, record.index) };
}

async function statusOf({ stub, path }: Found) {
  const status = await stub().status();
  if (!status) throw notMounted(path);
  return status;
}

function nested(): FsError {
  return new FsError("EBUSY", "another mount is above or below this path");
}

function throughSymlink(): FsError {
  return new FsError("EINVAL", "a mount's path cannot lead through a symlink");
}

function notMounted(path: string): FsError {
  return new FsError("ENOENT", `nothing is mounted at ${JSON.stringify(path)}`);
}

/** Asks again while the mount is busy, as it is when a migration's sources are throttling. */
async function untilNotBusy(ask: () => Promise<unknown>): Promise<unknown> {
  const end = systemRuntime.now() + MAX_WAIT_MS;
  for (;;) {
    const reply = (await ask()) as Reply | null;
    if (reply?.kind !== "busy" || systemRuntime.now() >= end) return reply;
    await sleep(systemRuntime, SECOND);
  }
}

function resultOf(answer: unknown): unknown {
  const reply = answer as Reply | null;
  if (reply?.kind === "ok") return reply.value;
  if (reply?.kind === "busy") throw new TryAgain(reply.reason);
  throw reply?.kind === "error" ? errorOf(reply) : new Error("the mount is being changed");
}
