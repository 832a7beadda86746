/** The grammar of the If header, from RFC 4918 section 10.4.2. */
import { FsError } from "../../protocol/model/errors.ts";
import { DAV_LIMITS } from "./limits.ts";

export interface Condition {
  isNegated: boolean;
  kind: "token" | "etag";
  value: string;
}

/** True if all its conditions are. The header is true if any of its lists is. */
export interface IfList {
  /** The URL that it is about, if that is not the request's. */
  tag: string | undefined;
  conditions: Condition[];
}

const WORD = /\s*(<[^<>]+>|\[\s*(?:(?:W\/)?"[^"]*"|[^"\]\s]+)\s*\]|not\b|\S)/giy;
/** What the shards take for a token. Nothing else can name a lock. */
const LOCK_TOKEN = /^[!-~]{1,128}$/;

export function parseIf(header: string | null): IfList[] {
  if (header === null) return [];
  const words = Array.from(header.matchAll(WORD), ([, word = ""]) => word).reverse();
  const lists: IfList[] = [];
  let tag: string | undefined;
  do {
    if (isBracketed(words.at(-1), "<")) tag = words.pop()?.slice(1, -1);
    if (words.pop() !== "(") throw malformed("a list in parentheses");
    const conditions = [takeCondition(words)];
    while (words.at(-1) !== ")") conditions.push(takeCondition(words));
    words.pop();
    lists.push({ tag, conditions });
  } while (words.length > 0);

  if (lists.flatMap(({ conditions }) => conditions).length > DAV_LIMITS.ifConditions) {
    throw new FsError("EINVAL", `If: it has at most ${DAV_LIMITS.ifConditions} conditions`);
  }
  return lists;
}

/** A token is submitted wherever it stands, even in a list that is false (section 10.4.1). */
export function tokensIn(lists: readonly IfList[]): string[] {
  return lists
    .flatMap(({ conditions }) => conditions)
    .filter(({ kind, value }) => kind === "token" && isLockToken(value))
    .map(({ value }) => value);
}

export function isLockToken(text: string): boolean {
  return LOCK_TOKEN.test(text);
}

function takeCondition(words: string[]): Condition {
  const isNegated = words.at(-1)?.toLowerCase() === "not";
  if (isNegated) words.pop();
  const word = words.pop() ?? "";
  const value = word.slice(1, -1).trim();
  if (isBracketed(word, "<")) return { isNegated, kind: "token", value };
  if (isBracketed(word, "[")) return { isNegated, kind: "etag", value };
  throw malformed('a <token> or an ["etag"], and then a closing parenthesis');
}

/** A bracket that is never closed is a word by itself. */
function isBracketed(word: string | undefined, opening: "<" | "["): boolean {
  return word !== undefined && word.length > 1 && word.startsWith(opening);
}

function malformed(expected: string): FsError {
  return new FsError("EINVAL", `If: expected ${expected}`);
}
