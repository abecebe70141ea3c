const PATHS = {
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  upload: "M12 16V4M7 9l5-5 5 5M4 16v4h16v-4",
  download: "M12 4v12M7 11l5 5 5-5M4 16v4h16v-4",
  record: "M12 3a9 9 0 1 0 .01 0M12 9a3 3 0 1 0 .01 0",
  knob: "M12 4a8 8 0 1 0 .01 0M12 12l4-5",
  shelf: "M5 4v16M10 4v16M14 5l5 15",
  sheet: "M6 3h12v18H6zM9 8h6M9 17c2 0 1.500-5 3-5s1 5 3 5",
  trend: "M4 4v16h16M8 14l4-4 3 3 5-6",
  calendar: "M4 6h16v14H4zM4 10h16M8 3v4M16 3v4",
  sliders: "M6 4v16M12 4v16M18 4v16M4 15h4M10 8h4M16 13h4",
  people: "M9 4a3.5 3.5 0 1 0 .01 0M3 20c0-7 12-7 12 0M16 5c3 1 3 5 0 6M18 15c2 1 3 3 3 5",
  menu: "M4 7h16M4 12h16M4 17h16",
  contrast: "M12 3a9 9 0 1 0 .01 0M12 3v18M12 8h6M12 12h8M12 16h6",
  play: "M8 5v14l11-7z",
  stop: "M7 7h10v10H7z",
  close: "M6 6l12 12M18 6L6 18",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
