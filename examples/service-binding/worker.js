// A Worker that reaches the durafs Worker through a service binding.
import { connect } from "durafs";

export default {
  async fetch(_request, env) {
    // The binding decides where requests go, so the URL's host can be anything.
    const fs = connect({ url: "https://durafs", token: env.DURAFS_TOKEN, fetch: env.DURAFS });
    return Response.json(await fs.readdir("/"));
  },
};
