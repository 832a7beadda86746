import { useRef, useState } from "preact/hooks";
import { Button } from "./button.tsx";
import { showDialog } from "./dialog.tsx";

interface Secret {
  label: string;
  value: string;
  note: string;
}

/** Hands over a link or a token that has just been made. */
export function showSecret(title: string, secret: Secret): Promise<void> {
  return showDialog<void>(title, (close) => <Handover {...secret} onDone={close} />);
}

function Handover({ label, value, note, onDone }: Secret & { onDone(): void }) {
  const input = useRef<HTMLInputElement>(null);
  const [outcome, setOutcome] = useState("");

  async function copy() {
    try {
      await navigator.clipboard.writeText(value);
      setOutcome("Copied");
    } catch {
      input.current?.select();
      setOutcome("The browser refused: copy it by hand");
    }
  }

  return (
    <div class="stack">
      <label>
        {label}
        <input
          ref={input}
          class="code"
          value={value}
          readonly
          onFocus={() => input.current?.select()}
        />
      </label>
      <p class="hint">{note}</p>
      <div class="choices">
        <output class="hint">{outcome}</output>
        <Button label="Done" onClick={onDone} />
        <Button label="Copy" look="primary" onClick={copy} />
      </div>
    </div>
  );
}
