import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button } from "./button.tsx";
import { explain } from "./explain.ts";
import { Problem } from "./problem.tsx";

interface Props {
  submit: string;
  problem?: string | undefined;
  /** If it fails, the form stays as it was filled in, and says why. */
  onSubmit(field: (name: string) => string): Promise<unknown>;
  onCancel?: () => void;
  children: ComponentChildren;
}

export function Form({ submit, problem: initialProblem, onSubmit, onCancel, children }: Props) {
  const form = useRef<HTMLFormElement>(null);
  const [problem, setProblem] = useState(initialProblem);
  const [isBusy, setBusy] = useState(false);
  useLayoutEffect(() => form.current?.querySelector<HTMLElement>("input, select")?.focus(), []);

  async function send(event: Event) {
    event.preventDefault();
    if (isBusy || !form.current) return;
    const fields = new FormData(form.current);
    setBusy(true);
    setProblem(undefined);
    await onSubmit((name) => String(fields.get(name) ?? "")).catch((error: unknown) =>
      setProblem(explain(error)),
    );
    setBusy(false);
  }

  return (
    <form ref={form} class="stack" onSubmit={send}>
      {children}
      <Problem text={problem} />
      <div class="choices">
        {onCancel && <Button label="Cancel" onClick={onCancel} />}
        <button type="submit" class="button is-primary" aria-disabled={isBusy}>
          {submit}
        </button>
      </div>
    </form>
  );
}
