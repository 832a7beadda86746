/** `npm run deploy`: the Worker, and its bucket and secret if the account lacks them. */
import { messageOf } from "../../protocol/model/errors.ts";
import { fail } from "../project.ts";
import { provideBucket } from "./bucket.ts";
import { readOptions } from "./options.ts";
import { provideSecret, usableSecret } from "./secret.ts";
import { readTarget } from "./target.ts";
import { deployWorker } from "./worker.ts";
import { requireSuccess, wranglerFor } from "./wrangler.ts";

const done: string[] = [];
try {
  const options = readOptions(process.argv.slice(2));
  const target = readTarget(options);
  const given = usableSecret(process.env.DURAFS_SECRET, "the environment");
  const wrangler = wranglerFor(options);

  if (options.isDryRun) {
    requireSuccess(wrangler(["deploy", "--dry-run"], { isShown: true }), "build the Worker");
    done.push(
      "Dry run: the Worker builds, and nothing was sent to Cloudflare.",
      `Would create the bucket "${target.bucket}", if it is missing.`,
      `Would deploy the Worker "${target.worker}".`,
      "Would set DURAFS_SECRET, if the Worker has none.",
    );
  } else {
    done.push(provideBucket(wrangler, target));
    done.push(deployWorker(options, target));
    // Last, as only a Worker that exists can list its secrets. Until then it lets nobody in.
    done.push(provideSecret(wrangler, target, given));
  }
  console.log(`\n${done.join("\n")}`);
} catch (error) {
  if (done.length > 0) console.log(`\n${done.join("\n")}`);
  fail(messageOf(error));
}
