import type { DataPath } from "../../client-sdk/data/download.ts";
import { upload } from "../../client-sdk/data/upload.ts";
import { FsError } from "../../protocol/errors.ts";
import { partsOf } from "./bodies.ts";
import { etagHeader, ifConditionsHold } from "./conditions.ts";

/** Answers a PUT. The file changes only once the whole body has arrived. */
export async function storeFile(volume: DataPath, request: Request, path: string) {
  if (request.headers.has("Content-Range")) {
    throw new FsError("EINVAL", "a PUT replaces the whole file, and takes no Content-Range");
  }
  const { stat } = await ifConditionsHold(volume.router, request, path, (pin) =>
    upload(volume, path, { ...pin, position: "replace", mode: 0o644 }, partsOf(request)),
  );
  const isNew = stat.ctime === stat.birthtime;
  return new Response(null, { status: isNew ? 201 : 204, headers: { ETag: etagHeader(stat) } });
}
