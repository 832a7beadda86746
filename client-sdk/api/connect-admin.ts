import { ACCESS_TOKEN, DEFAULT_VOLUME, OWN_VOLUME } from "../../protocol/wire/endpoints.ts";
import { apiUrlOf, type ConnectOptions, fetchOf, tokenOf } from "../session/connect.ts";
import { checkOptions, toVolumeName } from "../session/options.ts";
import { Admin } from "./admin.ts";
import { Requests } from "./requests.ts";

export type ConnectAdminOptions = Pick<ConnectOptions, "url" | "token" | "volume" | "fetch">;

/**
 * A client for volumes, tokens, links and mounts. It returns at once.
 *
 * @example
 * const admin = connectAdmin({ url: "http://127.0.0.1:8787", token: secret });
 * const { token } = await admin.createToken({ prefix: "/photos", access: "write" });
 */
export function connectAdmin(options: ConnectAdminOptions): Admin {
  checkOptions("connectAdmin", options, ["url", "token", "volume", "fetch"]);
  const url = apiUrlOf(options.url);
  const token = tokenOf(options);
  const authorization = { Authorization: `Bearer ${token}` };
  const fetch = fetchOf(options);
  const requests = new Requests(url, (target, init) =>
    fetch(target, { ...init, headers: { ...init.headers, ...authorization } }),
  );
  const { volume } = options;
  const usual = ACCESS_TOKEN.test(token) ? OWN_VOLUME : DEFAULT_VOLUME;
  return new Admin(requests, volume === undefined ? usual : toVolumeName(volume));
}
