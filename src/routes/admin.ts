import { Hono } from "hono";
import type { App } from "../context.ts";
import { accessRoutes } from "./access.ts";
import { mountRoutes } from "./mounts.ts";
import { volumeRoutes } from "./volumes.ts";

/** The routes that the admin client calls, whether over HTTP or from inside the Worker. */
export const adminRoutes = new Hono<App>()
  .route("/v1/volumes/:volume", mountRoutes)
  .route("/v1", accessRoutes)
  .route("/v1/volumes", volumeRoutes);
