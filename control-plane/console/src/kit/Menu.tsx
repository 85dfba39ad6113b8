import { Menu as Base } from "@base-ui/react/menu";
import { Ellipsis, type LucideIcon } from "lucide-react";
import type { ReactElement } from "react";
import { IconButton } from "./Button";

export interface MenuItem {
  label: string;
  icon: LucideIcon;
  run: () => unknown;
  danger?: boolean;
}

type Props = { items: (MenuItem | false)[] } & ({ label: string } | { trigger: ReactElement });

export function Menu(props: Props) {
  const items = props.items.filter((item) => item !== false);
  if (items.length === 0) return null;
  return (
    <Base.Root modal={false}>
      <Base.Trigger
        render={"trigger" in props ? props.trigger : <IconButton icon={Ellipsis} label={props.label} />}
      />
      <Base.Portal>
        <Base.Positioner className="menu-anchor" align="end" sideOffset={4}>
          <Base.Popup className="menu">
            {items.map(({ label, icon: Icon, run, danger }) => (
              <Base.Item key={label} className={danger ? "bad" : undefined} onClick={() => void run()}>
                <Icon />
                {label}
              </Base.Item>
            ))}
          </Base.Popup>
        </Base.Positioner>
      </Base.Portal>
    </Base.Root>
  );
}
