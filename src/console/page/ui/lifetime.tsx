import { useState } from "preact/hooks";
import { HOUR } from "../../../../protocol/model/limits.ts";

const DAY = 24 * HOUR;
const LIFETIMES = {
  "1 hour": HOUR,
  "1 day": DAY,
  "7 days": 7 * DAY,
  "30 days": 30 * DAY,
  "1 year": 365 * DAY,
};

/** The form field `lifeMs`. It is empty for "never". */
export function LifetimeField(props: { initial: keyof typeof LIFETIMES; mayBeEndless?: boolean }) {
  const [lifeMs, setLifeMs] = useState(String(LIFETIMES[props.initial]));
  return (
    <label>
      Expires after
      <select
        name="lifeMs"
        value={lifeMs}
        onChange={(event) => setLifeMs(event.currentTarget.value)}
      >
        {Object.entries(LIFETIMES).map(([label, ms]) => (
          <option key={label} value={ms}>
            {label}
          </option>
        ))}
        {props.mayBeEndless && <option value="">Never</option>}
      </select>
    </label>
  );
}
