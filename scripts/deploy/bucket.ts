import type { Target } from "./target.ts";
import { requireSuccess, type Wrangler } from "./wrangler.ts";

/** How wrangler quotes the API's "no such bucket". Any other failure says nothing of the bucket. */
const NO_SUCH_BUCKET = "[code: 10006]";

/** Creates the bucket if Cloudflare says that there is none, and tells what it did. */
export function provideBucket(wrangler: Wrangler, { bucket, jurisdiction }: Target): string {
  const which = [bucket, ...(jurisdiction ? [`--jurisdiction=${jurisdiction}`] : [])];
  const info = wrangler(["r2", "bucket", "info", ...which, "--json"]);
  if (info.ok || !info.stderr.includes(NO_SUCH_BUCKET)) {
    requireSuccess(info, `tell whether the bucket "${bucket}" exists, so nothing was changed`);
    return `Kept the bucket "${bucket}", which exists.`;
  }
  const creation = wrangler(["r2", "bucket", "create", ...which, "--update-config=false"]);
  requireSuccess(creation, `create the bucket "${bucket}"`);
  return `Created the bucket "${bucket}".`;
}
