import type { Extent } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Entries } from "../rows/entries.ts";
import { type Contents, ExtentEditor, type ExtentEditorDeps } from "./extent-editor.ts";

/** A write, or a size to truncate to. */
export type ContentEdit = Extent | number;

interface Deps extends ExtentEditorDeps {
  entries: Pick<Entries, "update">;
}

/** Applies writes and truncations to a file's extents, and says what its entry has to say then. */
export class FileContents {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** The caller stores the result in the file's entry, in the same transaction. */
  edit(file: Entry, edits: readonly ContentEdit[]): Contents {
    const editor = new ExtentEditor(this.#deps, file);
    for (const edit of edits) {
      if (typeof edit === "number") editor.truncate(edit);
      else editor.write(edit);
    }
    return editor.finish();
  }

  /**
   * Changes where a file's bytes are kept, and not what they are. No reader can tell, so the etag
   * stays and no guard or observer is involved.
   */
  relocate(file: Entry, edits: readonly ContentEdit[]): void {
    const contents = this.edit(file, edits);
    invariant(contents.size === file.size, "a file whose bytes are relocated keeps its size");
    this.#deps.entries.update(file, { ...file, ...contents });
  }
}
