/** Reads the XML of S3's replies. A body that is not the expected document throws a `Fault`. */
import { DOMParser, type Element, onErrorStopParsing } from "@xmldom/xmldom";
import { faultIn, notS3 } from "./s3-faults.ts";

export type { Element };

/** The root of a reply, which has to have this name. */
export async function xmlOf(response: Response | undefined, name: string): Promise<Element> {
  // A server that takes long sends spaces first, to keep the connection open.
  const text = (await response?.text())?.trimStart() ?? "";
  const root = parse(text);
  if (root?.localName === name) return root;
  // A request can still fail after the server has answered 200.
  throw response && root?.localName === "Error" ? faultIn(response, text) : notS3();
}

export function childrenOf(parent: Element, name: string): Element[] {
  return Array.from(parent.childNodes).filter((node): node is Element => node.localName === name);
}

export function textOf(parent: Element, name: string): string {
  return childrenOf(parent, name)[0]?.textContent ?? "";
}

function parse(text: string): Element | null {
  try {
    const parser = new DOMParser({ onError: onErrorStopParsing });
    return parser.parseFromString(text, "text/xml").documentElement;
  } catch {
    return null;
  }
}
