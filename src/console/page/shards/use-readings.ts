import { useEffect, useState } from "preact/hooks";
import type { Admin } from "../../../../client-sdk/api/admin.ts";
import type { VolumeStatus } from "../../../../client-sdk/api/types.ts";
import { SECOND } from "../../../../protocol/model/limits.ts";
import { explain } from "../ui/explain.ts";

export const READINGS_KEPT = 30;
const PAUSE_MS = 2 * SECOND;

/** A volume's latest statuses, oldest first. Asking wakes every shard, so a hidden tab does not. */
export function useReadings(api: Admin, volume: string) {
  const [readings, setReadings] = useState<VolumeStatus[]>([]);
  const [problem, setProblem] = useState<string>();
  const isVisible = useIsVisible();

  useEffect(() => {
    if (!isVisible) return;
    let isWanted = true;
    const poll = async () => {
      if (!isWanted) return;
      try {
        const status = await api.forVolume(volume).status();
        setReadings((earlier) => [...earlier, status].slice(-READINGS_KEPT));
        setProblem(undefined);
      } catch (error) {
        setProblem(explain(error));
      }
      setTimeout(poll, PAUSE_MS);
    };
    void poll();
    return () => {
      isWanted = false;
    };
  }, [api, volume, isVisible]);

  return { readings, problem };
}

function useIsVisible(): boolean {
  const [isVisible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const look = () => setVisible(!document.hidden);
    document.addEventListener("visibilitychange", look);
    return () => document.removeEventListener("visibilitychange", look);
  }, []);
  return isVisible;
}
