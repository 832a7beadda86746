import { useEffect } from "preact/hooks";
import { Button } from "./button.tsx";
import { useStore } from "./store.ts";
import { type Task, tasks } from "./tasks.ts";

export function TaskTray() {
  return (
    <aside class="tray" aria-label="Activity" aria-live="polite">
      {useStore(tasks).map((task) => (
        <TaskCard key={task.id} task={task} />
      ))}
    </aside>
  );
}

function TaskCard({ task }: { task: Task }) {
  const { title, state, detail, share } = useStore(task.view);
  const isRunning = state === "running";

  useEffect(() => {
    if (!isRunning) return;
    const askFirst = (event: Event) => event.preventDefault();
    addEventListener("beforeunload", askFirst);
    return () => removeEventListener("beforeunload", askFirst);
  }, [isRunning]);

  return (
    <section class={`task is-${state}`} aria-busy={isRunning}>
      <h2>{title}</h2>
      {isRunning ? (
        <Button label="Cancel" look="quiet" onClick={() => task.cancel()} />
      ) : (
        <Button label="Dismiss" icon="close" look="icon" onClick={() => task.dismiss()} />
      )}
      {isRunning && <progress aria-label={title} value={share ?? 0} />}
      <p>{detail}</p>
      {task.problems.length > 0 && (
        <ul>
          {task.problems.map((problem) => (
            <li key={problem}>{problem}</li>
          ))}
        </ul>
      )}
    </section>
  );
}
