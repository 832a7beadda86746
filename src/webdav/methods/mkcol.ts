import { hasCode } from "../../../protocol/model/errors.ts";
import { partsOf } from "../../http/bodies.ts";
import { HttpError } from "../../http/errors.ts";
import { notAllowed } from "../options.ts";
import { whilePinned } from "../preconditions.ts";
import { requireXmlName, rethrowMissingParent } from "../refusals.ts";
import type { Method } from "../request.ts";

export const mkcol: Method = async (dav) => {
  const { request, router, path } = dav;
  for await (const part of partsOf(request)) {
    // RFC 4918 section 9.3 gives 415 to a body that is not understood.
    if (part.length > 0) throw new HttpError(415, "EINVAL", "a MKCOL takes no body");
  }
  await requireXmlName(dav, path);
  try {
    await whilePinned(dav, async ({ create }) => {
      if (create === "never") throw taken();
      await router.call("mkdir", path, { mode: 0o755 });
    });
  } catch (error) {
    if (hasCode(error, "EEXIST")) throw taken();
    rethrowMissingParent(error);
  }
  return new Response(null, { status: 201 });
};

function taken(): HttpError {
  return notAllowed("MKCOL", "EEXIST", "the name is taken");
}
