import type { Link } from "../../../../client-sdk/api/types.ts";
import { childOf } from "../../../../protocol/model/absolute-paths.ts";
import type { Entry } from "../server/volume.ts";
import { newToken } from "../tokens/new-token.tsx";
import { showDialog } from "../ui/dialog.tsx";
import { Form } from "../ui/form.tsx";
import { formatTime, quote } from "../ui/format.ts";
import { LifetimeField } from "../ui/lifetime.tsx";
import { showSecret } from "../ui/secret.tsx";
import type { Folder } from "./folder.ts";

/** A file is shared by a link. A folder needs a token, and only the root secret makes those. */
export function canShare({ account }: Folder, { kind }: Entry): boolean {
  return kind !== "directory" || account.identity.admin;
}

export async function share({ account, volume, path }: Folder, { name, kind }: Entry) {
  const [title, at] = [`Share ${quote(name)}`, childOf(path, name)];
  if (kind === "directory")
    return newToken(account.api, volume.name, title, await volume.fs.realpath(at).catch(() => at));
  const link = await showDialog<Link>(title, (close) => (
    <Form
      submit="Create link"
      onSubmit={(field) => volume.link(at, Number(field("lifeMs"))).then(close)}
      onCancel={close}
    >
      <LifetimeField initial="1 day" />
    </Form>
  ));
  if (!link) return;
  const note = `Whoever has it can download this file until ${formatTime(link.expiresAt)}.`;
  await showSecret("Link created", { label: "Link", value: link.url, note });
}
