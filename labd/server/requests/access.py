"""Who a caller is, and what they may do."""

from labd.inventory.schema import Inventory
from labd.platform.users import own_user_name
from labd.protocol.errors import Code, RpcError
from labd.protocol.roles import Role

LAB_USER = "(lab)"
"""The owner of the schedules in lab.toml."""


def role_of(user: str, inventory: Inventory) -> Role:
    if user in (own_user_name(), LAB_USER):
        return Role.ADMIN
    users = inventory.lab.users
    # As everywhere in the inventory, letter case does not matter, unless it tells two entries apart.
    names = [users[user]] if user in users else [role for name, role in users.items() if name.lower() == user.lower()]
    return min(Role[name.upper()] for name in names or [inventory.lab.access.default_role])


def require_role(user: str, inventory: Inventory, needed: Role, action: str) -> None:
    if (role := role_of(user, inventory)) < needed:
        raise RpcError(
            Code.FORBIDDEN,
            f"{user} is a {role.name.lower()}, and it takes {'an admin' if needed is Role.ADMIN else 'a member'} to "
            f"{action}. Ask an admin, who can also change your role under [users] in lab.toml.",
        )


def require_owner(user: str, inventory: Inventory, owner: str, thing: str) -> None:
    if user != owner and role_of(user, inventory) < Role.ADMIN:
        raise RpcError(Code.FORBIDDEN, f"{thing} belongs to {owner}. Ask them, or an admin, to change it.")
