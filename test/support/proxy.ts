import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP proxy on loopback, for one test, that can lose replies and refuse WebSockets. */
export async function proxyTo(url: string) {
  const open = new Set<Socket>();
  const proxy = {
    url: "",
    /** The WebSockets that are open, and all that were ever asked for. */
    sockets: new Set<Socket>(),
    upgrades: 0,
    refusesSockets: false,
    /** Each of the next so many replies is dropped, with its connection. */
    repliesToLose: 0,
    /** Hears each request's first line. */
    onRequest: (_line: string) => {},
  };
  const server = createServer((client) => {
    const upstream = connect(Number(new URL(url).port), "127.0.0.1");
    for (const [socket, peer] of [
      [client, upstream],
      [upstream, client],
    ]) {
      open.add(socket);
      socket.setNoDelay().on("error", () => {});
      socket.on("close", () => {
        proxy.sockets.delete(socket);
        peer.destroy();
      });
    }
    client.on("data", (data) => {
      const line = /^[A-Z]+ \/\S*(?= HTTP\/1)/.exec(data.toString("latin1", 0, 1000));
      if (line) proxy.onRequest(line[0]);
      if (/^upgrade: websocket/im.test(data.toString("latin1", 0, 1000))) {
        proxy.upgrades++;
        proxy.sockets.add(client);
        if (proxy.refusesSockets) return client.end("HTTP/1.1 403 Forbidden\r\n\r\n");
      }
      upstream.write(data);
    });
    upstream.on("data", (data) => {
      const isHandshake = data.toString("latin1", 0, 12) === "HTTP/1.1 101";
      if (isHandshake || proxy.repliesToLose === 0) return client.write(data);
      proxy.repliesToLose--;
      upstream.destroy();
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  proxy.url = `http://127.0.0.1:${server.address().port}`;
  onTestFinished(() => {
    for (const socket of open) socket.destroy();
    server.close();
  });
  return proxy;
}
