import type { Entry } from "../server/volume.ts";
import type { IconName } from "../ui/icon.tsx";

/** What browsers can show. */
const MEDIA = {
  image: /\.(a?png|avif|bmp|gif|ico|jpe?g|svg|webp)$/i,
  video: /\.(m4v|mkv|mov|mp4|ogv|webm)$/i,
  audio: /\.(aac|flac|m4a|mp3|oga|ogg|opus|wav)$/i,
};
const TEXT = /\.(c|css|csv|go|h|html?|[jt]sx?|json|log|md|py|rs|sh|toml|txt|xml|ya?ml)$/i;

export type Medium = keyof typeof MEDIA;

export function mediumOf(name: string): Medium | undefined {
  return (Object.keys(MEDIA) as Medium[]).find((medium) => MEDIA[medium].test(name));
}

export function iconOf({ name, kind }: Entry): IconName {
  if (kind !== "file") return kind === "directory" ? "folder" : "link";
  return mediumOf(name) ?? (TEXT.test(name) ? "text" : "file");
}
