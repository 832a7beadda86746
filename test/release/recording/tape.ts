import { bodyToJson, frameToJson, send } from "../exchanges.ts";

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

/** An `openSocket` for the SDK that keeps what happens on all its sockets, in order. */
export function newSocketTape(url: string, openRealSocket) {
  const steps = [];
  let count = 0;

  function openSocket(target: string, protocols: string[]) {
    const [socket, real] = [count++, openRealSocket(target, protocols)];
    steps.push({ socket, opens: target.slice(url.replace("http", "ws").length), protocols });
    real.addEventListener("message", ({ data }) =>
      steps.push({ socket, hears: frameToJson(data) }),
    );
    const transmit = real.send.bind(real);
    real.send = (frame) => {
      steps.push({ socket, says: frameToJson(frame) });
      transmit(frame);
    };
    return real;
  }

  return { steps, openSocket };
}
