// A shell script on a volume. It needs `npm install just-bash`.
import { connect } from "durafs";
import { VolumeFs } from "durafs/just-bash";
import { Bash } from "just-bash";

const fs = connect({
  url: process.env.DURAFS_URL ?? "http://127.0.0.1:8787",
  token: process.env.DURAFS_TOKEN ?? process.env.DURAFS_SECRET,
});

// The shell sees this folder as `/`, and cannot leave it.
const folder = await fs.mkdtemp("/shell-");
const bash = new Bash({ fs: new VolumeFs(fs.sub(folder)), cwd: "/" });
const { stdout } = await bash.exec(`
  printf 'ok\\nerror: disk\\n' > monday.log
  printf 'error: disk\\nerror: network\\n' > tuesday.log
  cat *.log | grep error | sort -u
`);
console.log(stdout.trim());
await fs.rm(folder, { recursive: true });
await fs.close();
