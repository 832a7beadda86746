import { useEffect, useState } from "preact/hooks";
import { Account } from "./server/account.ts";
import { explain } from "./ui/explain.ts";
import { Form } from "./ui/form.tsx";
import { Icon } from "./ui/icon.tsx";

export function SignIn({ onSignedIn }: { onSignedIn(account: Account): void }) {
  const [resumption, setResumption] = useState<{ problem?: string }>();
  useEffect(() => {
    Account.resume().then(
      (account) => (account ? onSignedIn(account) : setResumption({})),
      (error: unknown) => setResumption({ problem: explain(error) }),
    );
  }, [onSignedIn]);
  if (!resumption) return null;

  return (
    <main class="sign-in">
      <h1 class="brand">
        <Icon name="logo" /> durafs
      </h1>
      <Form
        submit="Sign in"
        problem={resumption.problem}
        onSubmit={async (field) => onSignedIn(await Account.signIn(field("token")))}
      >
        <label>
          Token
          <input name="token" type="password" autocomplete="current-password" required />
        </label>
        <p class="hint">
          The server’s <code>DURAFS_SECRET</code>, or a token made with it. It is kept until you
          close this tab.
        </p>
      </Form>
    </main>
  );
}
