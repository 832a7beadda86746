import { type Command, Option } from "commander";
import type { Access } from "../../../protocol/model/scope.ts";
import { action, type Context } from "../context.ts";
import { table } from "../output.ts";
import { seconds } from "../values.ts";

export function addAccessCommands(program: Command): void {
  program
    .command("share")
    .description("print a link to one file, which works with no token")
    .argument("<path>")
    .option("--upload", "a link to PUT the file, instead of to GET it")
    .option("--expires <time>", "such as 30m, 12h or 7d (default: 1h)", seconds)
    .action(action(share));

  const token = program.command("token").description("manage the volume's tokens");
  token
    .command("create")
    .description("print a new token, which is shown only this once")
    .option("--prefix <path>", "the folder that it reaches", "/")
    .addOption(
      new Option("--access <access>", "what it may do").choices(["read", "write"]).default("read"),
    )
    .option("--expires <time>", "such as 30m, 12h or 7d (default: never)", seconds)
    .option("--label <text>", "what it is for")
    .action(action(createToken));
  token
    .command("list")
    .alias("ls")
    .description("list those that have not expired")
    .action(action(listTokens));
  token
    .command("revoke")
    .alias("rm")
    .description("end a token, and the links made with it")
    .argument("<id>")
    .action(action(revokeToken));
}

async function share(
  context: Context,
  operand: string,
  options: { upload?: boolean; expires?: number },
) {
  const { api, output, pathOf } = context;
  const access = options.upload ? "write" : "read";
  const link = await api.createLink(pathOf(operand), { access, expiresIn: options.expires });
  await output.result(link, [link.url]);
  output.remark(`It expires at ${link.expiresAt}.`);
}

async function createToken(
  { api, output, pathOf }: Context,
  options: { prefix: string; access: Access; expires?: number; label?: string },
) {
  const { prefix, access, label, expires: expiresIn } = options;
  const made = await api.createToken({ prefix: pathOf(prefix), access, label, expiresIn });
  await output.result(made, [made.token]);
  output.remark(`It can ${access} ${made.prefix}. To end it: durafs token revoke ${made.id}`);
}

async function listTokens({ api, output }: Context) {
  const tokens = await api.listTokens();
  const rows = tokens.map((it) => [it.id, it.access, it.expiresAt ?? "never", it.prefix, it.label]);
  await output.result(tokens, table([["ID", "ACCESS", "EXPIRES", "PREFIX", "LABEL"], ...rows]));
}

async function revokeToken({ api, output }: Context, id: string) {
  await api.revokeToken(id);
  await output.result({ id });
}
