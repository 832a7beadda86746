import type { Account } from "../server/account.ts";
import type { Volume } from "../server/volume.ts";

/** The folder on show, as the actions need it. */
export interface Folder {
  account: Account;
  volume: Volume;
  path: string;
}
