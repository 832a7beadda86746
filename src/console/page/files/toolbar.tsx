import type { Entry } from "../server/volume.ts";
import { Button } from "../ui/button.tsx";
import { makeFolder, remove, rename } from "./changes.ts";
import { download } from "./download.ts";
import type { Folder } from "./folder.ts";
import { move } from "./move.tsx";
import { pick } from "./picking.ts";
import { canShare, share } from "./share.tsx";
import { upload } from "./upload.ts";
import { refresh } from "./use-listing.ts";

/** For the chosen entries if there are any, and otherwise for the folder. */
export function Toolbar({ folder, chosen }: { folder: Folder; chosen: readonly Entry[] }) {
  const mayWrite = folder.account.identity.access === "write";
  const [only] = chosen.length === 1 ? chosen : [];
  const uploadPicked = async (what: "files" | "folder") => upload(folder, pick(what));

  return chosen.length > 0 ? (
    <div key="chosen" class="tools">
      <Button icon="download" label="Download" onClick={() => download(folder, chosen)} />
      {only && canShare(folder, only) && (
        <Button icon="link" label="Share" onClick={() => share(folder, only)} />
      )}
      {mayWrite && only && (
        <Button icon="rename" label="Rename" onClick={() => rename(folder, only)} />
      )}
      {mayWrite && <Button icon="move" label="Move" onClick={() => move(folder, chosen)} />}
      {mayWrite && <Button icon="delete" label="Delete" onClick={() => remove(folder, chosen)} />}
    </div>
  ) : (
    <div key="folder" class="tools">
      <Button icon="refresh" label="Refresh" look="icon" onClick={refresh} />
      {mayWrite && (
        <>
          <Button icon="newFolder" label="New folder" onClick={() => makeFolder(folder)} />
          <Button
            icon="uploadFolder"
            label="Upload folder"
            onClick={() => uploadPicked("folder")}
          />
          <Button
            icon="upload"
            label="Upload files"
            look="primary"
            onClick={() => uploadPicked("files")}
          />
        </>
      )}
    </div>
  );
}
