import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { bytes, codeOf, drain } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

test("close gives up on streams that are idle or abandoned, and they change nothing", async () => {
  const fs = server.connect();
  await fs.writeFile("/big", bytes(2 * CHUNK_BYTES + 1));
  const unread = fs.readStream("/big");
  fs.writeStream("/abandoned");
  const idle = fs.writeStream("/idle").getWriter();
  idle.closed.catch(() => {});
  await idle.write("a part");
  await fs.close();
  expect([await codeOf(idle.close()), await codeOf(drain(unread))]).toEqual(["EBADF", "EBADF"]);
  await using other = server.connect();
  expect(await other.readdir("/")).toEqual(["big"]);
});
