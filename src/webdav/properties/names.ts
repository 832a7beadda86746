import { FsError } from "../../../protocol/model/errors.ts";
import { DAV_LIMITS } from "../limits.ts";
import { type Element, nameOf } from "../xml/read.ts";
import { isXmlText, type XmlName } from "../xml/write.ts";

const RESERVED_NAMESPACE = /^http:\/\/www\.w3\.org\/(XML\/1998\/namespace|2000\/xmlns\/)$/;

export const WIN32_MTIME = "{urn:schemas-microsoft-com:}Win32LastModifiedTime";

/** A name as one string: `{namespace}local`. */
export function keyOf({ namespace, local }: XmlName): string {
  return `{${namespace}}${local}`;
}

/** The name of a property in a request, which the response has to be able to repeat. */
export function propertyNameOf(property: Element): XmlName {
  const name = nameOf(property);
  const { propertyNameLength } = DAV_LIMITS;
  if (keyOf(name).length > propertyNameLength) {
    const limit = `${propertyNameLength} characters, with its namespace`;
    throw new FsError("EINVAL", `a property's name has at most ${limit}`);
  }
  if (!isXmlText(name.namespace) || RESERVED_NAMESPACE.test(name.namespace)) {
    throw new FsError(
      "EINVAL",
      `the namespace of ${name.local} is not one that a property can have`,
    );
  }
  return name;
}

export function requireFewProperties({ length }: readonly unknown[]): void {
  const { propertiesPerRequest } = DAV_LIMITS;
  if (length <= propertiesPerRequest) return;
  throw new FsError("E2BIG", `a request names at most ${propertiesPerRequest} properties`);
}
