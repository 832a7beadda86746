import { bodyToJson, send } from "../exchanges.ts";

/** A `fetch` for the SDK that sends one request at a time, and keeps each with its reply. */
export function newTape(url: string) {
  const steps = [];
  let last = Promise.resolve();

  function play(request) {
    const played = last.then(async () => {
      const { response, reply } = await send(url, request);
      steps.push({ request, reply });
      return response;
    });
    last = played.catch(() => {});
    return played;
  }

  const fetch = (target: string, { method = "GET", headers, body }) =>
    play({
      method,
      path: target.slice(url.length),
      headers,
      body: body && bodyToJson(headers["Content-Type"], body),
    });

  return { steps, play, fetch };
}
