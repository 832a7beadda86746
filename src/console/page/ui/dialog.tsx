import { type ComponentChildren, render } from "preact";

export type Close<T> = (answer?: T) => void;

/** Shows a modal dialog, and gives what it was closed with. Escape gives nothing. */
export function showDialog<T>(
  title: string,
  content: (close: Close<T>) => ComponentChildren,
  look: "question" | "preview" = "question",
): Promise<T | undefined> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.className = `dialog is-${look}`;
  dialog.ariaLabel = title;

  return new Promise((resolve) => {
    const close: Close<T> = (answer) => {
      dialog.close();
      render(null, dialog);
      dialog.remove();
      resolve(answer);
    };
    dialog.addEventListener("close", () => close());
    render(
      <>
        <h2>{title}</h2>
        {content(close)}
      </>,
      dialog,
    );
    dialog.showModal();
  });
}
