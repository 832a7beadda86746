/** The failures by which a recording leaves work half done. */

export interface Fault {
  /** Such as `DURAFS_SHARD.finish`. */
  call: string;
  /** Whether the call is lost, or its answer. */
  when: "before" | "after";
  /** Some text that the JSON of its arguments has to hold. */
  matching?: string;
  /** How many such calls get through first. */
  spare?: number;
}

export const faults: Fault[] = [];

export function failIfPlanned(call: string, when: Fault["when"], args: unknown[]) {
  for (const fault of faults.filter((it) => it.call === call && it.when === when)) {
    if (!JSON.stringify(args).includes(fault.matching ?? "")) continue;
    if (!fault.spare) throw new Error(`${call} failed as planned`);
    fault.spare--;
  }
}
