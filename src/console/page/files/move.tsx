import { useCallback, useState } from "preact/hooks";
import { childOf, parentOf, pathOf } from "../../../../protocol/model/absolute-paths.ts";
import { isWithin, namesOf } from "../paths.ts";
import type { Entry } from "../server/volume.ts";
import { Button } from "../ui/button.tsx";
import { showDialog } from "../ui/dialog.tsx";
import { Form } from "../ui/form.tsx";
import { describeItems } from "../ui/format.ts";
import { useLoaded } from "../ui/use-loaded.ts";
import { changeEach } from "./changes.ts";
import type { Folder } from "./folder.ts";

/** Any other folder can be typed. */
const FOLDERS_OFFERED = 200;
const ENTRIES_SEARCHED = 10_000;

export async function move(folder: Folder, entries: readonly Entry[]) {
  const { volume, path } = folder;
  const title = `Move ${describeItems(entries)}`;

  async function checked(typed: string): Promise<string> {
    const to = await volume.fs.realpath(`${typed}/`);
    if (to === path) throw new Error("Choose another folder than this one.");
    return to;
  }

  const to = await showDialog<string>(title, (close) => (
    <Form
      submit="Move here"
      onSubmit={(field) => checked(field("to")).then(close)}
      onCancel={close}
    >
      <FolderField {...folder} />
    </Form>
  ));
  if (!to) return;
  await changeEach(title, "Moved", entries, ({ name }, signal) =>
    volume.fs.move(childOf(path, name), childOf(to, name), { overwrite: false, signal }),
  );
}

function FolderField({ account, volume, path }: Folder) {
  const [typed, setTyped] = useState(path);
  const at = pathOf(namesOf(typed));
  const listFolders = useCallback(async () => {
    const entries: Entry[] = [];
    for await (const page of volume.list(at)) if (entries.push(...page) >= ENTRIES_SEARCHED) break;
    return entries
      .filter(({ kind }) => kind === "directory")
      .map(({ name }) => ({ name, path: childOf(at, name) }));
  }, [volume, at]);
  const { value: folders = [] } = useLoaded(listFolders);
  const mayGoUp = at !== "/" && isWithin(parentOf(at), account.identity.prefix);

  return (
    <>
      <label>
        To folder
        <input
          name="to"
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
          autocomplete="off"
          autocapitalize="off"
          required
        />
      </label>
      <div class="folders panel scrolls">
        {mayGoUp && (
          <Button
            icon="up"
            label="Parent folder"
            look="quiet"
            onClick={() => setTyped(parentOf(at))}
          />
        )}
        {folders.slice(0, FOLDERS_OFFERED).map((it) => (
          <Button
            key={it.path}
            icon="folder"
            label={it.name}
            look="quiet"
            onClick={() => setTyped(it.path)}
          />
        ))}
      </div>
    </>
  );
}
