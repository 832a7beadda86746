import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import type { Random } from "../../support/random.ts";

/** The chance of each fault, at each moment at which it could strike. */
export const CALM = {
  delay: 0,
  lose: 0,
  duplicate: 0,
  overload: 0,
  crash: 0,
  hibernate: 0,
  freeze: 0,
  lateAlarm: 0,
  repeatAlarm: 0,
  /** The object dies in its alarm so often that the platform clears the alarm. */
  abandonAlarm: 0,
  /** Every object that is idle starts anew, and its sockets stay open. */
  deploy: 0,
  bucketError: 0,
  latePut: 0,
};

export type Faults = typeof CALM;

/** Each run has only some kinds, since one fault often hides what another would show. */
export function drawFaults({ pick }: Random): Faults {
  return {
    delay: pick([0, 0.02, 0.1, 0.3]),
    lose: pick([0, 0, 0.005, 0.03]),
    duplicate: pick([0, 0.01, 0.1]),
    overload: pick([0, 0, 0.03]),
    crash: pick([0, 0.003, 0.02]),
    hibernate: pick([0, 0.02, 0.3]),
    freeze: pick([0, 0, 0.05]),
    lateAlarm: pick([0, 0.5]),
    repeatAlarm: pick([0, 0.3]),
    abandonAlarm: pick([0, 0, 0.1]),
    deploy: pick([0, 0, 0.003]),
    bucketError: pick([0, 0.2]),
    latePut: pick([0, 0.3]),
  };
}

/** As often milliseconds as seconds. */
export function drawDelay({ fraction }: Random, maxMs = 20 * SECOND): number {
  return maxMs ** fraction();
}

/** A copy of a message may outlive every record of the original. */
export function drawDuplicateDelay(random: Random): number {
  return random.chance(0.1) ? random.below(30 * MINUTE) : drawDelay(random);
}
