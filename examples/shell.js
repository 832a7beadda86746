// A shell script on a volume. It needs `npm install just-bash`.
import { connect } from "durafs";
import { VolumeFs } from "durafs/just-bash";
import { Bash } from "just-bash";

const fs = connect({
  url: process.env.DURAFS_URL ?? "http://127.0.0.1:8787",
  token: process.env.DURAFS_TOKEN ?? process.env.DURAFS_SECRET,
});

const cwd = await fs.mkdtemp("/shell-");
const { stdout } = await new Bash({ fs: new VolumeFs(fs), cwd }).exec(`
  printf 'ok\\nerror: disk\\n' > monday.log
  printf 'error: disk\\nerror: network\\n' > tuesday.log
  cat *.log | grep error | sort -u
`);
console.log(stdout.trim());
await fs.rm(cwd, { recursive: true });
await fs.close();
