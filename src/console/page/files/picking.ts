/** Local files, from a drop or from the browser's picker. */
import { useEffect, useRef, useState } from "preact/hooks";

/** With no `open`, it is a folder. */
export interface Picked {
  path: string;
  open?: () => Promise<File>;
}

export function pick(what: "files" | "folder"): Promise<Picked[]> {
  const input = document.createElement("input");
  Object.assign(input, { type: "file", multiple: true, webkitdirectory: what === "folder" });
  return new Promise((resolve) => {
    input.onchange = input.oncancel = () => resolve([...(input.files ?? [])].map(fromFile));
    input.click();
  });
}

/** Takes drops anywhere in the window, and tells whether files are being held over it. */
export function useDrop(onDrop: ((picked: Promise<Picked[]>) => void) | undefined): boolean {
  const [isOver, setOver] = useState(false);
  const handler = useRef(onDrop);
  handler.current = onDrop;

  useEffect(() => {
    const stop = new AbortController();
    const on = (type: "dragover" | "dragleave" | "drop", act: (data: DataTransfer) => void) =>
      addEventListener(
        type,
        ({ dataTransfer }) =>
          handler.current && dataTransfer?.types.includes("Files") && act(dataTransfer),
        { signal: stop.signal },
      );
    on("dragover", () => setOver(true));
    on("dragleave", () => setOver(false));
    on("drop", (data) => {
      setOver(false);
      // Asked for at once: the browser empties `data` when the event is over.
      const found = [...data.items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
      const all = found.map((it) => (it instanceof File ? [fromFile(it)] : it ? below(it) : []));
      handler.current?.(Promise.all(all).then((lists) => lists.flat()));
    });
    return () => stop.abort();
  }, []);
  return isOver;
}

function fromFile(file: File): Picked {
  return { path: file.webkitRelativePath || file.name, open: async () => file };
}

async function below(entry: FileSystemEntry, path = entry.name): Promise<Picked[]> {
  if (entry.isFile) {
    const open = () =>
      new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
    return [{ path, open }];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const lists: Picked[][] = [[{ path }]];
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) return lists.flat();
    lists.push(...(await Promise.all(batch.map((it) => below(it, `${path}/${it.name}`)))));
  }
}
