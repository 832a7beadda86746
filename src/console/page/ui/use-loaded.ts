import { useCallback, useEffect, useRef, useState } from "preact/hooks";
import { explain } from "./explain.ts";

/** What `load` gives. It is called again when it changes, and the last call wins. */
export function useLoaded<T>(load: () => Promise<T>) {
  const [outcome, setOutcome] = useState<{ value?: T; problem?: string }>({});
  const calls = useRef(0);
  const reload = useCallback(async () => {
    const call = ++calls.current;
    const next = await load().then(
      (value) => ({ value }),
      (error: unknown) => ({ problem: explain(error) }),
    );
    if (call === calls.current) setOutcome(next);
  }, [load]);
  useEffect(() => void reload(), [reload]);
  return { ...outcome, reload };
}
