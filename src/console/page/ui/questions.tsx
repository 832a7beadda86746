/** In each of these the harmless answer comes first, and so has the focus. */
import { Button } from "./button.tsx";
import { showDialog } from "./dialog.tsx";
import { Form } from "./form.tsx";

interface Confirmation {
  title: string;
  text: string;
  action: string;
  look?: "danger" | "primary";
}

export async function confirm({ title, text, action, look = "danger" }: Confirmation) {
  const answer = await showDialog<true>(title, (close) => (
    <div class="stack">
      <p>{text}</p>
      <div class="choices">
        <Button label="Cancel" onClick={close} />
        <Button label={action} look={look} onClick={() => close(true)} />
      </div>
    </div>
  ));
  return answer ?? false;
}

interface NameQuestion {
  title: string;
  submit: string;
  initial?: string;
}

/** Stays open until `use` has accepted a name. */
export function askForName(question: NameQuestion, use: (name: string) => Promise<void>) {
  const { title, submit, initial = "" } = question;
  const stemLength = initial.lastIndexOf(".") > 0 ? initial.lastIndexOf(".") : initial.length;
  return showDialog<void>(title, (close) => (
    <Form submit={submit} onSubmit={(field) => use(field("name")).then(close)} onCancel={close}>
      <label>
        Name
        <input
          ref={(input) => input?.setSelectionRange(0, stemLength)}
          name="name"
          defaultValue={initial}
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          required
        />
      </label>
    </Form>
  ));
}
