/**
 * Turns a schema into a plain test for parsed JSON, which is several times as quick as validating.
 * The test passes only what the schema would accept and give back unchanged. Whatever it does not
 * pass, or has no case for, is left to the schema itself, which also words the errors.
 */
import type * as v from "valibot";

export type QuickCheck = (value: unknown) => boolean;

/** The fields by which valibot describes the schemas and actions that have a case here. */
interface Description {
  kind: string;
  type: string;
  pipe?: Description[];
  entries: Record<string, Description>;
  wrapped: Description;
  item: Description;
  items: Description[];
  options: unknown[];
  default?: unknown;
  check: QuickCheck;
  requirement: unknown;
}

const NEVER: QuickCheck = () => false;

export function quickCheckOf(schema: v.GenericSchema): QuickCheck {
  return checkOf(schema as unknown as Description);
}

function checkOf(schema: Description): QuickCheck {
  if (!schema.pipe) return schema.kind === "schema" ? checkOfType(schema) : checkOfAction(schema);
  const checks = schema.pipe.map(checkOf);
  return (value) => checks.every((check) => check(value));
}

function checkOfType(schema: Description): QuickCheck {
  switch (schema.type) {
    case "unknown":
      return () => true;
    case "null":
      return (value) => value === null;
    case "string":
      return (value) => typeof value === "string";
    case "number":
      return (value) => typeof value === "number";
    case "boolean":
      return (value) => typeof value === "boolean";
    case "custom":
      return schema.check;
    case "picklist":
      return (value) => schema.options.includes(value);
    // JSON has no `undefined`, so a field that is there has to pass.
    case "optional":
      return checkOf(schema.wrapped);
    case "nullable": {
      const check = checkOf(schema.wrapped);
      return schema.default === undefined ? (value) => value === null || check(value) : NEVER;
    }
    case "union": {
      const options = schema.options as Description[];
      // An earlier option might accept a part of an object, and drop the rest.
      if (!options.every(({ type }) => type === "picklist" || type === "custom")) return NEVER;
      const checks = options.map(checkOf);
      return (value) => checks.some((check) => check(value));
    }
    case "array": {
      const check = checkOf(schema.item);
      return (value) => Array.isArray(value) && value.every(check);
    }
    case "tuple": {
      const checks = schema.items.map(checkOf);
      return (value) =>
        Array.isArray(value) &&
        value.length === checks.length &&
        checks.every((check, index) => check(value[index]));
    }
    case "object":
      return checkOfObject(schema.entries);
    default:
      return NEVER;
  }
}

function checkOfAction({ type, requirement }: Description): QuickCheck {
  if (type === "regex") return (value) => (requirement as RegExp).test(value as string);
  if (type === "max_length") return (value) => (value as unknown[]).length <= Number(requirement);
  return NEVER;
}

function checkOfObject(entries: Description["entries"]): QuickCheck {
  const fields = new Map<string, { check: QuickCheck; isRequired: boolean }>();
  let required = 0;
  for (const [name, schema] of Object.entries(entries)) {
    // A field with a default has to be there too, or the schema would add it.
    const isRequired = schema.type !== "optional" || schema.default !== undefined;
    fields.set(name, { check: checkOf(schema), isRequired });
    if (isRequired) required++;
  }
  return (value) => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return false;
    let found = 0;
    for (const name in value) {
      const field = fields.get(name);
      if (!field?.check((value as Record<string, unknown>)[name])) return false;
      if (field.isRequired) found++;
    }
    return found === required;
  };
}
