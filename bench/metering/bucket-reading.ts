/** The calls to R2 since the last reading, and what the bucket holds now. */
export type BucketReading = Record<
  "puts" | "putBytes" | "gets" | "getBytes" | "storedBytes",
  number
>;
