import mime from "mime";

/** The media type that a file's extension suggests. Text is taken to be UTF-8. */
export function contentTypeOf(path: string): string {
  const extension = /\.([^./]+)$/.exec(path)?.[1];
  const type = (extension && mime.getType(extension)) || "application/octet-stream";
  return type.startsWith("text/") ? `${type}; charset=utf-8` : type;
}
