/** Runs the seeds that `soak.ts` sends it. A process holds one simulation at a time. */
import { registerHooks } from "node:module";
import "./platform/register.ts";
import { mutate } from "./mutants.ts";

const [mutant, trace] = process.argv.slice(2);

registerHooks({
  load(url, context, next) {
    const loaded = next(url, context);
    return mutant ? { ...loaded, source: mutate(mutant, url, loaded.source) } : loaded;
  },
});

const loading = Promise.all([import("./scenario.ts"), import("./platform/world.ts")]);

process.on("message", async (seed: number) => {
  const [{ runSeed }, { World }] = await loading;
  process.removeAllListeners("unhandledRejection");
  process.on("unhandledRejection", (error) => World.active.fail(error));
  await runSeed(seed, trace ? console.log : undefined).then(
    (counts) => process.send({ counts }),
    (error) => process.send({ error: error.stack ?? String(error) }),
  );
});
