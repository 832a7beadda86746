/** HTTP clients that stop half way, for as long as they are left. */
import { once } from "node:events";
import { type ClientRequest, type IncomingMessage, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { SECRET } from "./admin.ts";

function begin(url: string, method: string, headers: object) {
  const Authorization = `Bearer ${SECRET}`;
  const sent = request(url, { method, agent: false, headers: { Authorization, ...headers } });
  const response: Promise<IncomingMessage> = once(sent, "response").then(([it]) => it);
  // Whoever asks for the outcome hears of a failure.
  sent.on("error", () => {});
  response.catch(() => {});
  return { sent, response };
}

async function outcomeOf(response: Promise<IncomingMessage>) {
  const message = await response;
  const { statusCode: status, headers } = message;
  return { status, retryAfter: headers["retry-after"], body: await buffer(message) };
}

const hangUp = (sent: ClientRequest) => () => void sent.destroy();

/** It takes the headers, and none of the body until `finish`. */
export function stallDownload(url: string) {
  const { sent, response } = begin(url, "GET", {});
  sent.end();
  return { begun: response, hangUp: hangUp(sent), finish: () => outcomeOf(response) };
}

/** It sends `stallAt` bytes of the body, and the rest at `finish`. */
export function stallUpload(
  url: string,
  body: Uint8Array,
  stallAt: number,
  { method = "PUT", hasLength = true, headers = {} } = {},
) {
  const length = hasLength && { "Content-Length": body.length };
  const { sent, response } = begin(url, method, { ...headers, ...length });
  return {
    begun: new Promise((resolve) => sent.write(body.subarray(0, stallAt), resolve)),
    hangUp: hangUp(sent),
    /** The answer to an upload that is never finished. */
    refusal: () => outcomeOf(response),
    finish() {
      sent.end(body.subarray(stallAt));
      return outcomeOf(response);
    },
  };
}
