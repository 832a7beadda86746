/** A mount's settings, from the command line. */
import { readFile } from "node:fs/promises";
import { text } from "node:stream/consumers";
import { validate } from "../../protocol/wire/fields.ts";
import { type MountSettings, mountSettings } from "../../protocol/wire/mounts.ts";
import { usable } from "./context.ts";
import { UsageError } from "./output.ts";

export interface MountOptions {
  endpoint?: string;
  region?: string;
  credentials?: string;
  readOnly?: boolean;
  copies?: number;
  cache?: number;
  summary?: number;
  writeBack?: number;
  settings?: string;
}

const FIELDS = { r2: ["name"], s3: ["name", "endpoint", "region", "credentials"] };

export async function settingsOf(sources: string[], options: MountOptions): Promise<MountSettings> {
  const { settings: file, endpoint, region, credentials, readOnly, copies } = options;
  if ((file === undefined) === (sources.length === 0)) {
    throw new UsageError("give either sources or --settings");
  }
  const forS3 = given({ endpoint, region, credentials });
  if (Object.keys(forS3).length > 0 && !sources.some((source) => source.startsWith("s3:"))) {
    throw new UsageError("--endpoint, --region and --credentials need an operand that starts s3:");
  }
  const base =
    file === undefined ? { sources: sources.map((it) => sourceOf(it, forS3)) } : await jsonIn(file);
  const { cache: cacheSeconds, summary: summarySeconds, writeBack: writeBackSeconds } = options;
  const flags = given({ readOnly, copies, cacheSeconds, summarySeconds, writeBackSeconds });
  return usable(() => validate(mountSettings, { ...base, ...flags }));
}

function sourceOf(operand: string, forS3: object): object {
  const [address = "", ...words] = operand.split(",");
  const [, type, bucket, prefix] = /^(r2|s3):([^/:]+)(?:\/(.*))?$/s.exec(address) ?? [];
  if (type !== "r2" && type !== "s3") {
    throw new UsageError("a source is r2:<binding>[/prefix] or s3:<bucket>[/prefix]");
  }
  const fields = words.map((word) => {
    if (word === "read-only") return ["readOnly", true];
    const [, name = "", value] = /^(\w+)=(.*)$/s.exec(word) ?? [];
    if (FIELDS[type].includes(name)) return [name, value];
    throw new UsageError(
      `after a comma, ${address} takes ${FIELDS[type].join("=, ")}= or read-only`,
    );
  });
  const place = type === "r2" ? { binding: bucket } : { bucket, ...forS3 };
  const source = { type, prefix, ...place, ...Object.fromEntries(fields) };
  if (type === "s3" && !source.endpoint) throw new UsageError(`${address} needs an --endpoint`);
  return source;
}

async function jsonIn(file: string): Promise<object> {
  const json = await (file === "-" ? text(process.stdin) : readFile(file, "utf8"));
  return usable(() => Object(JSON.parse(json)));
}

function given(fields: object): object {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}
