import type { VolumeIo } from "../../client-sdk/data/download.ts";
import { upload } from "../../client-sdk/data/upload.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { declaredLength, partsOf } from "../http/bodies.ts";
import { HttpError } from "../http/errors.ts";
import { etagHeader, ifConditionsHold, type Observation } from "./conditions.ts";
import type { PathHistory } from "./path-history.ts";

export interface StoreOptions {
  /** In place of the request's own body. If it throws, nothing is stored. */
  body?: AsyncIterable<Uint8Array>;
  mtime?: number | undefined;
  seen?: Observation | undefined;
}

/** Answers a PUT. The file changes only once the whole body has arrived. */
export async function storeFile(
  volume: VolumeIo,
  history: PathHistory,
  request: Request,
  path: string,
) {
  return storedResponse(await storeBody(volume, history, request, path));
}

export async function storeBody(
  volume: VolumeIo,
  history: PathHistory,
  request: Request,
  path: string,
  { body = partsOf(request), mtime, seen }: StoreOptions = {},
): Promise<Stat> {
  if (request.headers.has("Content-Range")) {
    throw new FsError("EINVAL", "a PUT replaces the whole file, and takes no Content-Range");
  }
  if (!/^(identity)?$/i.test(request.headers.get("Content-Encoding") ?? "")) {
    throw new HttpError(
      415,
      "EINVAL",
      "a file is stored as it is sent, so it takes no Content-Encoding",
    );
  }
  const options = { total: declaredLength(request) };
  const { stat } = await ifConditionsHold(
    history,
    request,
    path,
    (pin) =>
      upload(volume, path, { ...pin, position: "replace", mode: 0o644, mtime }, body, options),
    seen,
  );
  return stat;
}

export function storedResponse(stat: Stat, headers: Record<string, string> = {}): Response {
  const status = stat.ctime === stat.birthtime ? 201 : 204;
  return new Response(null, { status, headers: { ...headers, ETag: etagHeader(stat) } });
}
