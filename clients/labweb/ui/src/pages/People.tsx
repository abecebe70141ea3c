/** Who may come in, with which role, and what they did. */
import { call, forgetToken } from "../lab/api";
import { on } from "../lab/events";
import { useCall, useSession } from "../lab/hooks";
import type { Settings, Token } from "../lab/protocol";
import { Action, Choice, Form, Input, Select } from "../parts/forms";
import { Await, Badge, Card, Page } from "../parts/layout";
import { complain } from "../parts/toasts";
import { when } from "../text";
import { Invite } from "./Invite";

const ROLES = ["viewer", "member", "admin"];

function Roles() {
  const { status, isAdmin } = useSession();
  const settings = useCall<Settings>("settings", {}, on("reloaded", "people"));
  const lockouts = useCall<{ user: string }[]>("lockouts", isAdmin ? {} : null, on("people"));
  const lock = (user: string) =>
    confirm(`Lock ${user} out? That revokes their links and keys, pauses their jobs and ends their bookings.`) &&
    call("lock_out", { user });
  return (
    <Card
      title="Roles"
      lead="A viewer looks and downloads. A member also queues work and books. An admin also changes the set-up, and anybody's work."
    >
      <Await loaded={settings}>
        {({ users, access }) => (
          <>
            <ul class="list">
              {Object.entries(users).map(([user, role]) => {
                const isLocked = lockouts.data?.some((one) => one.user.toLowerCase() === user.toLowerCase());
                return (
                  <li key={user}>
                    <span class="title grow">
                      {user} {isLocked && <Badge word="locked out" />}
                    </span>
                    {isAdmin && user !== status.user ? (
                      <div class="row tight">
                        {!isLocked && (
                          <Choice
                            label={`Role of ${user}`}
                            options={ROLES}
                            value={role}
                            onChoose={(chosen) => call("set_role", { user, role: chosen }).catch(complain)}
                          />
                        )}
                        <Action
                          class="small"
                          label={`${isLocked ? "Let in" : "Lock out"}: ${user}`}
                          run={() => (isLocked ? call("unlock", { id: user }) : lock(user))}
                        >
                          {isLocked ? "Let in" : "Lock out"}
                        </Action>
                      </div>
                    ) : (
                      <Badge word={role} />
                    )}
                  </li>
                );
              })}
            </ul>
            {isAdmin && (
              <details>
                <summary>Give somebody else a role</summary>
                <Form
                  button="Save the role"
                  onSubmit={({ text }) => call("set_role", { user: text("user"), role: text("role") })}
                >
                  <div class="fields">
                    <Input label="Name" name="user" required />
                    <Select
                      label="Role"
                      hint={`Anybody who is not listed is a ${access.default_role}.`}
                      name="role"
                      options={ROLES}
                    />
                  </div>
                </Form>
              </details>
            )}
          </>
        )}
      </Await>
    </Card>
  );
}

function Passes() {
  const tokens = useCall<Token[]>("tokens", {}, on("people"));
  const keys = useCall<{ id: string; user: string; created_at: string }[]>("keys", {}, on("people"));
  const passes = [
    ...(tokens.data ?? []).map((one) => ({
      ...one,
      method: "revoke_token",
      text: `Link${one.label && ` (${one.label})`}, until ${when(one.expires_at)}`,
    })),
    ...(keys.data ?? []).map((one) => ({
      ...one,
      label: "key",
      method: "revoke_key",
      text: `Key for scripts, made ${when(one.created_at)}`,
    })),
  ];
  const revoke = ({ id, user, method }: (typeof passes)[number]) =>
    confirm(`Revoke this way in for ${user}? Pages that use it are signed out at once.`) && call(method, { id });
  return (
    <Card title="Links and keys in force">
      <ul class="list">
        {passes.map((one) => (
          <li key={one.id}>
            <div class="grow">
              <span class="title">{one.user}</span>
              <small>{one.text}</small>
            </div>
            <Action class="small" label={`Revoke: ${one.user}'s ${one.label || "link"}`} run={() => revoke(one)}>
              Revoke
            </Action>
          </li>
        ))}
      </ul>
    </Card>
  );
}

function Activity() {
  const changes = on("people", "reloaded", "booking", "schedules", "deleted", "paused", "resumed");
  const audit = useCall<{ time: string; user: string; method: string; detail: string }[]>(
    "audit",
    { limit: 30 },
    changes,
  );
  return (
    <Card title="Who changed what">
      <details>
        <summary>The latest changes</summary>
        <ul class="list">
          {audit.data?.map((one) => (
            <li key={one.time}>
              <div class="grow">
                <span>
                  {when(one.time)}: <strong>{one.user}</strong>, {one.method.replaceAll("_", " ")}
                </span>
                <small class="note">{one.detail.replace(/["{}]/g, "").replace(/([,:])(?=\S*[a-z])/g, "$1 ")}</small>
              </div>
            </li>
          ))}
        </ul>
      </details>
    </Card>
  );
}

export function People() {
  const { status } = useSession();
  return (
    <Page
      title="People"
      lead={`You are ${status.user}, ${status.role === "admin" ? "an" : "a"} ${status.role}.`}
      actions={<Action run={forgetToken}>Sign out here</Action>}
    >
      <Invite />
      <Roles />
      <Passes />
      <Activity />
    </Page>
  );
}
