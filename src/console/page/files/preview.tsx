import { useCallback, useState } from "preact/hooks";
import { childOf } from "../../../../protocol/model/absolute-paths.ts";
import { HOUR, KiB } from "../../../../protocol/model/limits.ts";
import type { Entry, Volume } from "../server/volume.ts";
import { Button } from "../ui/button.tsx";
import { showDialog } from "../ui/dialog.tsx";
import { formatBytes } from "../ui/format.ts";
import { Problem } from "../ui/problem.tsx";
import { useLoaded } from "../ui/use-loaded.ts";
import { download } from "./download.ts";
import type { Folder } from "./folder.ts";
import { type Medium, mediumOf } from "./kinds.ts";

const TEXT_BYTES = 256 * KiB;
/** Long enough to watch a film, since a player asks for each range anew. */
const LINK_MS = 6 * HOUR;

type Props = { volume: Volume; path: string };

export function preview(folder: Folder, entry: Entry) {
  const file = { volume: folder.volume, path: childOf(folder.path, entry.name) };
  const medium = mediumOf(entry.name);
  const isCut = !medium && entry.size > TEXT_BYTES;
  return showDialog<void>(
    entry.name,
    (close) => (
      <>
        <div class="choices">
          <span class="hint">
            {formatBytes(entry.size)}
            {isCut && `, of which a preview shows ${formatBytes(TEXT_BYTES)}`}
          </span>
          <Button label="Close" onClick={close} />
          <Button icon="download" label="Download" onClick={() => download(folder, [entry])} />
        </div>
        {medium ? <MediaPreview {...file} medium={medium} /> : <TextPreview {...file} />}
      </>
    ),
    "preview",
  );
}

/** By URL, so that the browser streams it. An SVG in an `img` runs no script. */
function MediaPreview({ volume, path, medium }: Props & { medium: Medium }) {
  const { value, problem } = useLoaded(
    useCallback(() => volume.link(path, LINK_MS), [volume, path]),
  );
  const [hasFailed, setFailed] = useState(false);
  if (hasFailed) return <Nothing />;
  if (!value) return <Problem text={problem} />;
  const source = { src: value.url, onError: () => setFailed(true) };
  const Player = medium === "audio" ? "audio" : "video";
  return medium === "image" ? <img {...source} alt={path} /> : <Player {...source} controls />;
}

function TextPreview({ volume, path }: Props) {
  const read = () =>
    new Response(volume.fs.readStream(path, { end: TEXT_BYTES - 1 })).arrayBuffer();
  const { value, problem } = useLoaded(useCallback(read, [volume, path]));
  if (!value) return <Problem text={problem} />;
  const text = decode(new Uint8Array(value));
  return text.includes("\0") ? <Nothing /> : <pre class="code panel scrolls">{text}</pre>;
}

/** UTF-8, unless a byte order mark says UTF-16. */
function decode(bytes: Uint8Array): string {
  const encodings: Record<string, string> = { "255,254": "utf-16le", "254,255": "utf-16be" };
  return new TextDecoder(encodings[bytes.subarray(0, 2).join()]).decode(bytes);
}

function Nothing() {
  return <p class="empty">This file has no preview.</p>;
}
