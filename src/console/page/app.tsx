import { useState } from "preact/hooks";
import { FilesPage } from "./files/files-page.tsx";
import { Header } from "./header.tsx";
import { useRoute } from "./route.ts";
import type { Account } from "./server/account.ts";
import { ShardsPage } from "./shards/shards-page.tsx";
import { SignIn } from "./sign-in.tsx";
import { TokensPage } from "./tokens/tokens-page.tsx";
import { TaskTray } from "./ui/task-tray.tsx";

export function App() {
  const [account, setAccount] = useState<Account>();
  return account ? <Console account={account} /> : <SignIn onSignedIn={setAccount} />;
}

function Console({ account }: { account: Account }) {
  const route = useRoute(account);
  const volume = account.volume(route.volume);
  return (
    <>
      <Header account={account} route={route} />
      <main key={route.volume}>
        {route.page === "files" && (
          <FilesPage key={route.path} account={account} volume={volume} path={route.path} />
        )}
        {route.page === "tokens" && <TokensPage api={account.api} volume={volume.name} />}
        {route.page === "shards" && <ShardsPage api={account.api} volume={volume.name} />}
      </main>
      <TaskTray />
    </>
  );
}
