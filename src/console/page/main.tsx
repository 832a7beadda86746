import { render } from "preact";
import { App } from "./app.tsx";

// A browser opens a file that is dropped where nothing takes it, and the console would be gone.
for (const type of ["dragover", "drop"] as const) {
  addEventListener(type, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

render(<App />, document.getElementById("app") ?? document.body);
