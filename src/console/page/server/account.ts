import type { Admin } from "../../../../client-sdk/api/admin.ts";
import { connectAdmin } from "../../../../client-sdk/api/connect-admin.ts";
import type { Identity } from "../../../../client-sdk/api/types.ts";
import { TOKEN } from "../../../../protocol/wire/endpoints.ts";
import { Volume } from "./volume.ts";

type Server = { url: string; token: string };

/** Servers under different base paths share an origin, and none may be sent another's token. */
const STORAGE_KEY = `durafs-token${location.pathname.slice(0, -1)}`;

/** Who is signed in. The token survives a reload, but not the closing of the tab. */
export class Account {
  readonly api: Admin;
  readonly identity: Identity;
  readonly #server: Server;
  /** Kept open, so that an upload goes on while the user looks at another volume. */
  readonly #volumes = new Map<string, Volume>();

  static async signIn(typed: string): Promise<Account> {
    const token = typed.trim();
    if (!TOKEN.test(token)) throw new Error("A token has only ASCII letters, digits and symbols.");
    const server = { url: new URL(".", location.href).href, token };
    const account = new Account(server, await connectAdmin(server).whoami());
    storage()?.setItem(STORAGE_KEY, token);
    return account;
  }

  static async resume(): Promise<Account | undefined> {
    const token = storage()?.getItem(STORAGE_KEY);
    return token ? Account.signIn(token) : undefined;
  }

  private constructor(server: Server, identity: Identity) {
    this.#server = server;
    this.api = connectAdmin(server);
    this.identity = identity;
  }

  volume(name: string): Volume {
    const volume = this.#volumes.get(name) ?? new Volume(this.api, this.#server, name);
    this.#volumes.set(name, volume);
    return volume;
  }

  /** Signs out by reloading the page, which leaves no socket, listing or link behind. */
  signOut(): void {
    storage()?.removeItem(STORAGE_KEY);
    location.replace(location.pathname);
  }
}

/** A browser that blocks site data throws. The console works without, until a reload. */
function storage(): Storage | undefined {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}
