/** A path as it is compared, hashed and locked: its names from the root down, each in NFC. */
export type Keys = readonly string[];
