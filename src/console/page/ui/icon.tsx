const SHEET = "M6 3h8l5 5v13H6zM14 3v5h5";
const FOLDER = "M3 5h6l2 3h10v11H3z";

const PATHS = {
  logo: "M12 3l9 5-9 5-9-5zM3 12l9 5 9-5M3 16l9 5 9-5",
  folder: FOLDER,
  file: SHEET,
  text: `${SHEET}M9.5 13h6M9.5 17h6`,
  image: "M4 5h16v14H4zM4 16l5-5 5 5 2-2 4 4M15.5 9h.01",
  video: "M4 5h16v14H4zM10 9l5 3-5 3z",
  audio: "M5 10v4M9 6v12M13 9v6M17 4v16M21 11v2",
  link: "M10 7H8a5 5 0 0 0 0 10h2M14 7h2a5 5 0 0 1 0 10h-2M9 12h6",
  newFolder: `${FOLDER}M12 11v5M9.5 13.5h5`,
  uploadFolder: `${FOLDER}M12 16v-5M9.5 13.5L12 11l2.5 2.5`,
  upload: "M12 16V4M7 9l5-5 5 5M5 20h14",
  download: "M12 4v12M7 11l5 5 5-5M5 20h14",
  move: "M4 12h12M11 7l5 5-5 5M20 5v14",
  rename: "M4 20l1-5L16 4l4 4L9 19zM13 7l4 4",
  delete: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13",
  refresh: "M19.5 14a8 8 0 1 1-1-6.5L20 9M20 4v5h-5",
  up: "M12 19V5M6 11l6-6 6 6",
  plus: "M12 5v14M5 12h14",
  close: "M6 6l12 12M18 6L6 18",
  check: "M5 12.5l5 5L19 7",
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4-4 4",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
