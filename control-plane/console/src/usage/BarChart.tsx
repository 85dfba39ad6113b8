import { useState, type KeyboardEvent } from "react";

export interface Bar {
  label: string;
  value: number;
}

interface Props {
  title: string;
  bars: Bar[];
  format: (value: number) => string;
  tone?: "bad";
}

/** The total, or the bar that the pointer or the arrow keys are on. */
export function BarChart({ title, bars, format, tone }: Props) {
  const [at, setAt] = useState<number>();
  const chosen = at === undefined ? undefined : bars[at];
  const total = bars.reduce((sum, { value }) => sum + value, 0);
  const peak = Math.max(0, ...bars.map(({ value }) => value));
  const slot = 100 / bars.length;

  function step({ key }: KeyboardEvent) {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (move) setAt(Math.min(Math.max((at ?? bars.length) + move, 0), bars.length - 1));
  }
  return (
    <figure className="card chart" data-tone={tone} aria-label={title}>
      <figcaption aria-live={chosen ? "polite" : "off"}>
        <h2 className="muted">{title}</h2>
        <strong className="figure">{format(chosen?.value ?? total)}</strong>{" "}
        <span className="hint">{chosen?.label}</span>
      </figcaption>
      <div className="hint chart-peak">{peak > 0 && format(peak)}</div>
      <svg
        role="img"
        aria-label={`${title} over time. The arrow keys read each bar.`}
        tabIndex={0}
        onKeyDown={step}
        onBlur={() => setAt(undefined)}
        onPointerLeave={() => setAt(undefined)}
      >
        {["0", "50%"].map((y) => (
          <line key={y} x2="100%" y1={y} y2={y} />
        ))}
        {bars.map(({ value }, index) => {
          // Even one request should be seen.
          const height = value > 0 ? Math.max((100 * value) / peak, 1.5) : 0;
          return (
            <g
              key={index}
              className={index === at ? "chosen" : undefined}
              onPointerEnter={() => setAt(index)}
            >
              <rect className="chart-slot" x={`${index * slot}%`} width={`${slot}%`} height="100%" />
              <rect
                className="chart-bar"
                rx={2}
                x={`${(index + 0.15) * slot}%`}
                width={`${0.7 * slot}%`}
                y={`${100 - height}%`}
                height={`${height}%`}
              />
            </g>
          );
        })}
      </svg>
      <div className="row spread hint">
        <span>{bars[0]?.label}</span>
        <span>{bars.at(-1)?.label}</span>
      </div>
    </figure>
  );
}
