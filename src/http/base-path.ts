import { wrongType, wrongValue } from "../../client-sdk/node-api/arguments.ts";
import { encodeName } from "./url-paths.ts";

const MAX_LENGTH = 1024;

/** What a base path is mistaken for, and the rule that says so. */
const MISTAKES: [RegExp, string][] = [
  [/^\/\/|:\/\//, "must be a path such as /files, and not a URL"],
  [/[?#]/, "cannot have a query or a fragment"],
  [/\*|(^|\/):/, "must be a fixed path, with no * and no :parameter"],
  [/\/\//, "cannot hold an empty name"],
];

/** The start of a URL's path that all the routes are below. */
export class BasePath {
  static readonly NONE = new BasePath([]);

  /** Percent-encoded, such as `/files`. It has no final slash, so it is empty for the root. */
  readonly href: string;
  readonly #names: readonly string[];

  /** Takes a path with or without its outer slashes, and percent-encoded or not. */
  static parse(text: unknown, option: string): BasePath {
    if (typeof text !== "string") throw wrongType(option, "a string", text);
    const refusal = (rule: string) => wrongValue(option, `${rule}: ${JSON.stringify(text)}`);
    if (text.length > MAX_LENGTH) throw wrongValue(option, `is over ${MAX_LENGTH} characters`);
    for (const [mistake, rule] of MISTAKES) if (mistake.test(text)) throw refusal(rule);

    const segments = text.split("/").filter((segment) => segment !== "");
    const names = segments.map((segment) => {
      const name = decoded(segment);
      if (name === undefined) throw refusal("must have %25 for a % sign");
      if (name === "." || name === "..") throw refusal("cannot hold '.' or '..'");
      if (name !== name.trim()) throw refusal("cannot have a space at either end of a name");
      if (/[/\\\p{Cc}\p{Cs}]/u.test(name)) {
        throw refusal("cannot hold a backslash, an encoded slash or a control character");
      }
      return name;
    });
    return new BasePath(names);
  }

  private constructor(names: readonly string[]) {
    this.#names = names;
    this.href = names.map((name) => `/${encodeName(name)}`).join("");
  }

  /** Names are compared decoded, since clients differ in what they encode. */
  contains(pathname: string): boolean {
    const segments = pathname.split("/", this.#names.length + 1);
    return this.#names.every((name, at) => decoded(segments[at + 1] ?? "") === name);
  }

  /** The rest of a URL's path that this contains, still percent-encoded. */
  strip(pathname: string): string {
    if (this.href === "") return pathname;
    const rest = pathname.split("/").slice(this.#names.length + 1);
    return `/${rest.join("/")}`;
  }
}

function decoded(segment: string): string | undefined {
  try {
    return decodeURIComponent(segment);
  } catch {
    return undefined;
  }
}
