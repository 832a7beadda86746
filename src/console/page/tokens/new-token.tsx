import type { Admin } from "../../../../client-sdk/api/admin.ts";
import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import { showDialog } from "../ui/dialog.tsx";
import { Form } from "../ui/form.tsx";
import { LifetimeField } from "../ui/lifetime.tsx";
import { showSecret } from "../ui/secret.tsx";

export async function newToken(api: Admin, volume: string, title: string, folder: string) {
  const create = (field: (name: string) => string) =>
    api.forVolume(volume).createToken({
      label: field("label"),
      prefix: field("prefix"),
      access: field("access") === "write" ? "write" : "read",
      expiresIn: field("lifeMs") ? Number(field("lifeMs")) / SECOND : undefined,
    });

  const token = await showDialog<string>(title, (close) => (
    <Form
      submit="Create token"
      onSubmit={(field) => create(field).then((made) => close(made.token))}
      onCancel={close}
    >
      <label>
        Label
        <input
          name="label"
          maxLength={LIMITS.tokenLabelLength}
          placeholder="What it is for"
          autocomplete="off"
        />
      </label>
      <label>
        Folder
        <input
          name="prefix"
          defaultValue={folder}
          autocomplete="off"
          autocapitalize="off"
          required
        />
      </label>
      <label>
        Access
        <select name="access">
          <option value="read">Read only</option>
          <option value="write">Read and write</option>
        </select>
      </label>
      <LifetimeField initial="30 days" mayBeEndless />
    </Form>
  ));
  if (!token) return;

  const address = location.origin + location.pathname;
  await showSecret("Token created", {
    label: "Token",
    value: token,
    note: `Copy it now: it is not shown again. It signs in at ${address}, and works with the SDK and WebDAV.`,
  });
}
