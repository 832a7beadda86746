/** Calls to many objects, a bounded number at a time. */

/** Cloudflare limits how fast one caller may look up objects that it has not called before. */
const CALLS_AT_ONCE = 64;

export interface Failures<Item> {
  failed: Item[];
  /** What the first of them threw. */
  error?: unknown;
}

/** Calls for every item and never throws, so that a caller can retry only those that failed. */
export async function callEach<Item>(
  items: readonly Item[],
  call: (item: Item, position: number) => Promise<unknown>,
  atOnce = CALLS_AT_ONCE,
): Promise<Failures<Item>> {
  const failures: Failures<Item> = { failed: [] };
  const queue = items.entries();
  const work = async () => {
    for (const [position, item] of queue) {
      try {
        await call(item, position);
      } catch (error) {
        failures.failed.push(item);
        failures.error ??= error;
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(atOnce, items.length) }, work));
  return failures;
}

/** Gives the answers in order, or throws if any call has failed. */
export async function askEach<Item, Answer>(
  items: readonly Item[],
  ask: (item: Item) => Promise<Answer>,
): Promise<Answer[]> {
  const answers: Answer[] = [];
  const { failed, error } = await callEach(items, async (item, position) => {
    answers[position] = await ask(item);
  });
  if (failed.length > 0) throw error;
  return answers;
}
