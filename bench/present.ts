/** Gives back a value that has to exist, such as an element at a known index. */
export function present<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error("a value is missing");
  return value;
}
