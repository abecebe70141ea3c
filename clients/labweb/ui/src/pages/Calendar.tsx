/** Bookings of the rig, on a calendar. */
import { useState } from "preact/hooks";
import { call } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useDevices, useSession } from "../lab/hooks";
import { Action, Check, Dialog, Form, Input, Select } from "../parts/forms";
import { Await, Card, Page } from "../parts/layout";
import { goInstead, href, type Route } from "../route";
import { capitalised, clock, localInput, when } from "../text";
import { Schedules } from "./Schedules";

interface Booking {
  id: string;
  user: string;
  device: string | null;
  rig: string | null;
  start: string;
  end: string;
  note: string;
}

const wholeRig = (name: string | null) => `the whole rig${name === "main" ? "" : ` ${name}`}`;

const HOUR_MS = 3_600_000;

const at = (day: Date, days: number, hours = 0) =>
  new Date(day.getFullYear(), day.getMonth(), day.getDate() + days, hours);

/** With its zone, so that the daemon words a clash in this person's own time. */
function withZone(local: string): string {
  const minutes = -new Date(local).getTimezoneOffset();
  const two = (number: number) => String(Math.floor(number)).padStart(2, "0");
  return `${local.slice(0, 16)}:00${minutes < 0 ? "-" : "+"}${two(Math.abs(minutes) / 60)}:${two(Math.abs(minutes) % 60)}`;
}

function BookingForm({ start, onClose }: { start: Date; onClose: () => void }) {
  const { isAdmin, status } = useSession();
  const devices = useDevices().data ?? [];
  const [override, setOverride] = useState(false);
  return (
    <Dialog title="Book the rig" onClose={onClose}>
      <Form
        button="Book"
        onSubmit={async ({ text }) => {
          const times = { start: withZone(text("start")), end: withZone(text("end")) };
          await call("book", {
            ...times,
            ...JSON.parse(text("what")),
            note: text("note"),
            override,
            request_key: crypto.randomUUID(),
          });
          onClose();
        }}
      >
        <div class="fields">
          <Input label="From" name="start" type="datetime-local" required defaultValue={localInput(start)} />
          <Input
            label="Until"
            name="end"
            type="datetime-local"
            required
            defaultValue={localInput(new Date(+start + 2 * HOUR_MS))}
          />
        </div>
        <Select
          label="What"
          name="what"
          options={[
            ...status.rigs.map(({ name }): [string, string] => [
              JSON.stringify({ rig: name }),
              capitalised(wholeRig(name)),
            ]),
            ...devices.map((one): [string, string] => [JSON.stringify({ device: one.id }), one.name]),
          ]}
        />
        <Input label="Note" name="note" maxLength={500} />
        {isAdmin && <Check label="Take the time from whoever holds it" checked={override} onCheck={setOverride} />}
      </Form>
    </Dialog>
  );
}

function Day({ day, bookings, onPick }: { day: Date; bookings: Booking[]; onPick?: (start: Date) => void }) {
  const { status } = useSession();
  const [from, until] = [+day, +at(day, 1)];
  const share = (time: number) => Math.min(100, Math.max(0, (100 * (time - from)) / (until - from)));
  const today = bookings.filter((one) => Date.parse(one.start) < until && Date.parse(one.end) > from);
  const laneEnds: number[] = [];
  const lanes = today.map((one) => {
    const free = laneEnds.findIndex((end) => end <= Date.parse(one.start));
    const lane = free < 0 ? laneEnds.length : free;
    laneEnds[lane] = Date.parse(one.end);
    return lane;
  });
  const name = day.toLocaleDateString([], { weekday: "short", day: "numeric" });
  const pick = (event: MouseEvent) => {
    const box = (event.currentTarget as Element).getBoundingClientRect();
    // A press of a key has no place, and stands for the morning.
    const hour = event.detail ? Math.floor((24 * (event.clientY - box.top)) / box.height) : 9;
    onPick?.(new Date(Math.max(Date.now(), +at(day, 0, hour))));
  };
  return (
    <div class="day">
      <strong>{name}</strong>
      <div class="hours">
        {onPick && <button type="button" aria-label={`Book on ${name}`} onClick={pick} />}
        <div class="past" style={{ height: `${share(Date.now())}%` }} />
        {today.map((one, n) => (
          <div
            key={one.id}
            class={`booked ${one.user === status.user ? "own" : ""}`}
            style={{
              top: `${share(Date.parse(one.start))}%`,
              bottom: `${100 - share(Date.parse(one.end))}%`,
              left: `${(100 * (lanes[n] ?? 0)) / laneEnds.length}%`,
              width: `${100 / laneEnds.length}%`,
            }}
          >
            <strong>{one.user}</strong> {one.device ?? (one.rig !== "main" && one.rig)}
          </div>
        ))}
      </div>
    </div>
  );
}

export function Calendar({ route }: { route: Route }) {
  const { isMember, mayChange } = useSession();
  const loaded = useCall<Booking[]>("bookings", {}, on("booking"));
  const [start, setStart] = useState<Date>();
  const count = matchMedia("(max-width: 700px)").matches ? 3 : 7;
  const asked = new Date(`${route.query.get("from")}T00:00`);
  const first = at(Number.isNaN(+asked) ? new Date() : asked, 0);
  const turn = (days: number) => goInstead(href("calendar", { from: localInput(at(first, days)).slice(0, 10) }));
  const paging = (
    <>
      {+first > Date.now() && <Action run={() => turn(-count)}>Earlier</Action>}
      <Action run={() => turn(count)}>Later</Action>
    </>
  );
  return (
    <Page
      title="Calendar"
      lead="During your booking, only your jobs and the lab's own checks use the rig."
      actions={
        isMember && (
          <Action class="primary" run={() => setStart(new Date())}>
            Book the rig
          </Action>
        )
      }
    >
      <Await loaded={loaded}>
        {(bookings) => (
          <Card title={first.toLocaleDateString([], { month: "long", year: "numeric" })} actions={paging}>
            <div class="week">
              <div class="scale" aria-hidden="true">
                {[0, 3, 6, 9, 12, 15, 18, 21].map((hour) => (
                  <small key={hour}>{clock(new Date(2000, 0, 1, hour))}</small>
                ))}
              </div>
              {Array.from({ length: count }, (_, n) => at(first, n)).map((day) => (
                <Day key={+day} day={day} bookings={bookings} onPick={isMember ? setStart : undefined} />
              ))}
            </div>
            {!bookings.length && (
              <p class="soft">Nobody has booked the rig.{isMember && " Click an hour to book from then."}</p>
            )}
            <ul class="list" aria-label="Bookings">
              {bookings.map((one) => (
                <li key={one.id}>
                  <div class="grow">
                    <span class="title">
                      {when(one.start)} to {when(one.end)}
                    </span>
                    <small>
                      {one.user} has {one.device ?? wholeRig(one.rig)}. {one.note}
                    </small>
                  </div>
                  {mayChange(one) && (
                    <div class="row tight">
                      <Action
                        class="small"
                        run={() =>
                          call("extend_booking", {
                            id: one.id,
                            end: withZone(localInput(new Date(Date.parse(one.end) + HOUR_MS))),
                          })
                        }
                      >
                        An hour more
                      </Action>
                      <Action class="small" run={() => call("release_booking", { id: one.id })}>
                        Release
                      </Action>
                    </div>
                  )}
                </li>
              ))}
            </ul>
          </Card>
        )}
      </Await>
      <Schedules />
      {start && <BookingForm start={start} onClose={() => setStart(undefined)} />}
    </Page>
  );
}
