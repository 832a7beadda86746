/** The SDK's requests and their replies, as JSON. The frame's layout is spelt out again here. */
const FRAME_TYPE = "application/vnd.durafs.frame";
const HEADER_BYTES = 5;

/** Fields that are random, or prose, or the private clock of one instance. Only their type counts. */
const UNSTABLE_FIELDS = ["blob", "epoch", "wts", "rts", "detail", "message", "reason"];

export function bodyToJson(type: string | null, body: Uint8Array | string) {
  const bytes = Buffer.from(body);
  if (type?.startsWith("application/json")) return { json: JSON.parse(bytes.toString()) };
  return type === FRAME_TYPE ? frameToJson(bytes) : { bytes: { base64: bytes.toString("base64") } };
}

export function frameToJson(frame: Uint8Array | ArrayBuffer) {
  const bytes = Buffer.from(frame);
  const dataStart = HEADER_BYTES + bytes.readUint32BE(1);
  return {
    version: bytes[0],
    packets: JSON.parse(bytes.toString("utf8", HEADER_BYTES, dataStart)),
    data: { base64: bytes.toString("base64", dataStart) },
  };
}

export function bodyFromJson({ json, bytes, version, packets, data }) {
  if (json) return JSON.stringify(json);
  if (bytes) return Buffer.from(bytes.base64, "base64");
  const text = Buffer.from(JSON.stringify(packets));
  const header = Buffer.alloc(HEADER_BYTES, version);
  header.writeUint32BE(text.length, 1);
  return Buffer.concat([header, text, Buffer.from(data.base64, "base64")]);
}

export async function send(url: string, { method, path, headers, body }) {
  const response = await fetch(url + path, { method, headers, body: body && bodyFromJson(body) });
  const bytes = await response.clone().bytes();
  const reply = bodyToJson(response.headers.get("Content-Type"), bytes);
  return { response, reply: { status: response.status, ...reply } };
}

/** For `toMatchObject`, which lets a reply have more fields than it had. */
export function patternOf(reply, expect) {
  return JSON.parse(JSON.stringify(reply), (key, value) =>
    UNSTABLE_FIELDS.includes(key) && typeof value !== "object"
      ? expect.any(value.constructor)
      : value,
  );
}
