import type { Scope } from "../../protocol/model/scope.ts";

/** Who a request is from: the holder of the root secret, of an access token or of a signed link. */
export type Credential =
  | { kind: "root"; volume?: undefined; scope: Scope }
  | { kind: "token"; volume: string; scope: Scope }
  | { kind: "link"; volume: string; scope: Scope };
