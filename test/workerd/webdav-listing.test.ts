import { expect, test } from "vitest";
import { times } from "../support/data.ts";
import { admin, newVolume } from "./support.ts";

test.each([1, 8])(
  "a listing whose folder moves away never looks complete, on %i shards",
  async (shards) => {
    const { name, fs } = await newVolume(shards);
    await fs.mkdir("/a/last", { recursive: true });
    await Promise.all(times(1000, (n) => fs.writeFile(`/a/${n}`, "")));
    const response = await admin.request("PROPFIND", `/dav/${name}/a`, { headers: { Depth: "1" } });
    expect(response.status).toBe(207);
    // The second page is not asked for until the client has read the first.
    await fs.rename("/a", "/b");
    await expect(response.arrayBuffer()).rejects.toThrow("moved or removed");
  },
);
