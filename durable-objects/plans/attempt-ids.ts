/**
 * The id of a commit attempt is its lane and a rising number. A coordinator uses a lane again only
 * once every shard has heard the end of the last attempt on it. So a shard needs one record for
 * each lane, which never expires. The ids of an older release's coordinators are random instead.
 */

export interface AttemptNumber {
  lane: string;
  seq: number;
}

export function laneName(coordinator: number, lane: number): string {
  return `${coordinator}.${lane}`;
}

export function attemptId({ lane, seq }: AttemptNumber): string {
  return `${lane}/${seq}`;
}

/** Gives nothing for a random id. */
export function parseAttemptId(id: string): AttemptNumber | undefined {
  const slash = id.indexOf("/");
  return slash < 0 ? undefined : { lane: id.slice(0, slash), seq: Number(id.slice(slash + 1)) };
}
