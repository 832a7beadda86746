import { useCallback } from "preact/hooks";
import type { Admin } from "../../../client-sdk/api/admin.ts";
import { VOLUME_NAME, VOLUME_NAME_RULE } from "../../../protocol/wire/endpoints.ts";
import { goTo, hrefOf, PAGES, type Route } from "./route.ts";
import type { Account } from "./server/account.ts";
import { Button } from "./ui/button.tsx";
import { capitalise } from "./ui/format.ts";
import { Icon } from "./ui/icon.tsx";
import { askForName } from "./ui/questions.tsx";
import { useLoaded } from "./ui/use-loaded.ts";

export function Header({ account, route }: { account: Account; route: Route }) {
  const { admin, access } = account.identity;
  return (
    <header class="top">
      <span class="brand">
        <Icon name="logo" /> durafs
      </span>
      {admin && <VolumePicker api={account.api} route={route} />}
      {admin && (
        <nav class="tabs" aria-label="Pages">
          {PAGES.map((page) => (
            <a
              key={page}
              href={hrefOf({ page, volume: route.volume, path: "/" })}
              aria-current={page === route.page ? "page" : undefined}
            >
              {capitalise(page)}
            </a>
          ))}
        </nav>
      )}
      {access === "read" && <span class="badge">Read-only</span>}
      <span class="spacer" />
      <Button icon="leave" label="Sign out" look="quiet" onClick={() => account.signOut()} />
    </header>
  );
}

function VolumePicker({ api, route }: { api: Admin; route: Route }) {
  const volumes = useLoaded(useCallback(() => api.listVolumes(), [api]));
  const names = [...new Set([...(volumes.value ?? []), route.volume])].sort();
  const open = (volume: string) => goTo({ page: route.page, volume, path: "/" });

  async function create(name: string) {
    if (!VOLUME_NAME.test(name)) throw new Error(VOLUME_NAME_RULE);
    await api.createVolume(name);
    volumes.reload();
    open(name);
  }

  return (
    <span class="volumes">
      <select
        aria-label="Volume"
        value={route.volume}
        onChange={(event) => open(event.currentTarget.value)}
      >
        {names.map((name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
      <Button
        icon="plus"
        label="New volume"
        look="icon"
        onClick={() => askForName({ title: "New volume", submit: "Create" }, create)}
      />
    </span>
  );
}
