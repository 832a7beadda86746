import { pathOf } from "../../../../protocol/model/absolute-paths.ts";
import { namesOf } from "../paths.ts";
import { hrefOf } from "../route.ts";
import type { Folder } from "./folder.ts";

/** From the highest folder that the token reaches. */
export function Breadcrumbs({ account, volume, path }: Folder) {
  const names = namesOf(path);
  const crumbs = [volume.name, ...names].map((label, depth) => ({
    label,
    path: pathOf(names.slice(0, depth)),
  }));
  return (
    <nav class="crumbs" aria-label="Path">
      {crumbs.slice(namesOf(account.identity.prefix).length).map((crumb) => (
        <a
          key={crumb.path}
          href={hrefOf({ page: "files", volume: volume.name, path: crumb.path })}
          aria-current={crumb.path === path ? "page" : undefined}
        >
          <bdi>{crumb.label}</bdi>
        </a>
      ))}
    </nav>
  );
}
