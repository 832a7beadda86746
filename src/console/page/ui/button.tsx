import { Icon, type IconName } from "./icon.tsx";

interface Props {
  label: string;
  icon?: IconName;
  look?: "plain" | "primary" | "danger" | "quiet" | "icon";
  onClick(): unknown;
}

/** Where there is no room for both, the style sheet keeps the icon and drops the words. */
export function Button({ label, icon, look = "plain", onClick }: Props) {
  return (
    <button
      type="button"
      class={`button is-${look}`}
      aria-label={label}
      title={icon && label}
      onClick={() => onClick()}
    >
      {icon && <Icon name={icon} />}
      {look !== "icon" && <span>{label}</span>}
    </button>
  );
}
