import { useCallback } from "preact/hooks";
import type { Admin } from "../../../../client-sdk/api/admin.ts";
import type { Token } from "../../../../client-sdk/api/types.ts";
import { Button } from "../ui/button.tsx";
import { formatTime, quote } from "../ui/format.ts";
import { Problem } from "../ui/problem.tsx";
import { confirm } from "../ui/questions.tsx";
import { Task } from "../ui/tasks.ts";
import { useLoaded } from "../ui/use-loaded.ts";
import { newToken } from "./new-token.tsx";

export function TokensPage({ api, volume }: { api: Admin; volume: string }) {
  const tokens = useLoaded(useCallback(() => api.forVolume(volume).listTokens(), [api, volume]));

  async function revoke({ id, label }: Token) {
    const title = `Revoke ${quote(label || id)}`;
    const text = "It stops working within seconds, and so do the links that were made with it.";
    if (!(await confirm({ title: `${title}?`, text, action: "Revoke" }))) return;
    await Task.attempt(title, () => api.forVolume(volume).revokeToken(id));
    await tokens.reload();
  }

  return (
    <div class="page">
      <div class="bar">
        <h1>Tokens</h1>
        <span class="spacer" />
        <Button
          icon="plus"
          label="New token"
          look="primary"
          onClick={() => newToken(api, volume, "New token", "/").then(tokens.reload)}
        />
      </div>
      <Problem text={tokens.problem} />
      <div class="panel scrolls">
        {tokens.value?.length === 0 && (
          <p class="empty">
            No tokens yet. A token opens one folder of this volume, and nothing else.
          </p>
        )}
        <ul class="tokens">
          {tokens.value?.map((token) => (
            <li key={token.id}>
              <div>
                <bdi class="title">{token.label || token.id}</bdi>
                <p class="hint">
                  <bdi class="code">{token.prefix}</bdi> · {describeTerms(token)}
                </p>
              </div>
              <Button label="Revoke" onClick={() => revoke(token)} />
            </li>
          ))}
        </ul>
      </div>
    </div>
  );
}

function describeTerms(token: Token): string {
  const access = token.access === "write" ? "Read and write" : "Read only";
  if (token.expiresAt === null) return `${access} · Never expires`;
  return `${access} · Expires ${formatTime(token.expiresAt)}`;
}
