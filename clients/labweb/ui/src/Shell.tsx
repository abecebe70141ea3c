/** What surrounds every page: the navigation, and the state of the connection. */
import type { FunctionComponent } from "preact";
import { useEffect, useErrorBoundary, useRef, useState } from "preact/hooks";
import { ask, token } from "./lab/api";
import { on, subscribe } from "./lab/events";
import { SessionContext, useCall, useLoaded } from "./lab/hooks";
import type { About, Device, Status } from "./lab/protocol";
import { Bench } from "./pages/Bench";
import { Calendar } from "./pages/Calendar";
import { Checks } from "./pages/Checks";
import { Compare } from "./pages/Compare";
import { Datasheet } from "./pages/Datasheet";
import { Datasheets } from "./pages/Datasheets";
import { Drop } from "./pages/Drop";
import { JobPage } from "./pages/JobPage";
import { Library } from "./pages/Library";
import { Measure } from "./pages/Measure";
import { Overview } from "./pages/Overview";
import { People } from "./pages/People";
import { Result } from "./pages/Result";
import { SetUp } from "./pages/SetUp";
import { SignIn } from "./pages/SignIn";
import { Icon, type IconName } from "./parts/Icon";
import { Empty, Notice, Page } from "./parts/layout";
import { Toasts } from "./parts/toasts";
import { href, type Route, useRoute } from "./route";
import { learnNames } from "./text";
import { switchTheme } from "./theme";

const PAGES: Record<string, { view: FunctionComponent<{ route: Route }>; label?: string; icon?: IconName }> = {
  "": { view: Overview, label: "Overview", icon: "pulse" },
  drop: { view: Drop, label: "From recordings", icon: "upload" },
  measure: { view: Measure, label: "Measure", icon: "record" },
  bench: { view: Bench, label: "Bench", icon: "knob" },
  library: { view: Library, label: "Library", icon: "shelf" },
  datasheets: { view: Datasheets, label: "Datasheets", icon: "sheet" },
  checks: { view: Checks, label: "Checks", icon: "trend" },
  calendar: { view: Calendar, label: "Calendar", icon: "calendar" },
  setup: { view: SetUp, label: "Set-up", icon: "sliders" },
  people: { view: People, label: "People", icon: "people" },
  job: { view: JobPage },
  result: { view: Result },
  datasheet: { view: Datasheet },
  compare: { view: Compare },
};

function Lost() {
  return (
    <Page title="No such page">
      <Empty title="This address leads nowhere">
        Check the link, or go to <a href={href("")}>the overview</a>.
      </Empty>
    </Page>
  );
}

function Guarded({ route }: { route: Route }) {
  const [fault] = useErrorBoundary((error) => console.error(error));
  const View = (Object.hasOwn(PAGES, route.page) && PAGES[route.page]?.view) || Lost;
  if (fault) return <Notice tone="bad" problem={{ text: `A fault in this page: ${fault}. Reload it.` }} />;
  return <View route={route} />;
}

function Navigation({ route, status, isAway }: { route: Route; status: Status; isAway: boolean }) {
  const [isOpen, setOpen] = useState(false);
  useEffect(() => setOpen(false), [route.page, route.id]);
  const isWorking = status.running.some((job) => !job.is_view);
  return (
    <header class="side">
      <div class="brand">
        <img src="icon.svg" alt="" width="32" height="32" />
        <div>
          <strong>{status.lab}</strong>
          <small>
            <span class={`lamp ${isAway || status.paused ? "warn" : isWorking ? "lit" : ""}`} />
            {isAway
              ? "No answer"
              : status.paused
                ? "Paused"
                : isWorking
                  ? "Working"
                  : status.waiting
                    ? "Waiting"
                    : "Idle"}
          </small>
        </div>
        <button
          type="button"
          class="menu"
          aria-expanded={isOpen}
          aria-controls="pages"
          onClick={() => setOpen(!isOpen)}
        >
          <Icon name="menu" /> Menu
        </button>
      </div>
      <nav id="pages" class={isOpen ? "open" : ""} aria-label="Pages">
        {Object.entries(PAGES).map(
          ([page, { label, icon }]) =>
            icon && (
              <a key={page} href={href(page)} aria-current={page === route.page ? "page" : undefined}>
                <Icon name={icon} /> {label}
              </a>
            ),
        )}
        <div class="who">
          <small>
            {status.user}, {status.role}
          </small>
          <button type="button" class="plain" aria-label="Switch between light and dark" onClick={switchTheme}>
            <Icon name="contrast" />
          </button>
        </div>
      </nav>
    </header>
  );
}

export function Shell() {
  const route = useRoute();
  const main = useRef<HTMLElement>(null);
  const changes = on("job", "paused", "resumed", "reloaded", "held", "released", "booking", "people");
  const status = useCall<Status>("status", token() ? {} : null, changes);
  const about = useLoaded(token() || null, () => ask<About>("about"), on("people"));
  const devices = useCall<Device[]>("devices", token() ? {} : null, on("reloaded"));
  learnNames(devices.data ?? []);
  const [isAway, setAway] = useState(false);
  useEffect(() => subscribe((event) => setAway(event.type === "away")), []);
  const place = `${route.page}/${route.id}`;
  const firstPlace = useRef<string | null>(place);
  useEffect(() => {
    // A screen reader then starts at the new page, as it would after an ordinary link.
    if (place !== firstPlace.current) main.current?.focus({ preventScroll: true });
    firstPlace.current = null;
    scrollTo(0, 0);
  }, [place]);

  const problem = status.problem ?? about.problem;
  if (!token() || problem) return <SignIn problem={problem} />;
  if (!status.data || !about.data || !(devices.data || devices.problem)) return null;
  return (
    <SessionContext.Provider value={{ status: status.data, about: about.data }}>
      <div class="shell">
        <button type="button" class="skip" onClick={() => main.current?.focus()}>
          Skip to the page
        </button>
        <Navigation route={route} status={status.data} isAway={isAway} />
        <main ref={main} tabIndex={-1}>
          {isAway && (
            <Notice
              tone="bad"
              problem={{
                text: "The lab does not answer. This page goes on when it is back. If you start `labd web` again, open the new link that it prints.",
              }}
            />
          )}
          <Guarded key={place} route={route} />
        </main>
        <Toasts />
      </div>
    </SessionContext.Provider>
  );
}
