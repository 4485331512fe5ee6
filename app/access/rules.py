"""Which roles may use which route. A route that is not listed is closed to every key.

A key that is limited to lines is checked here against a path's `{line}`. Routes that list or look
up across lines hide the other lines themselves, by way of `Caller.may_see`.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from app.access.caller import Caller, Role
from app.problem import Problem

WEBSOCKET = "WS"


@dataclass(frozen=True)
class Rule:
    roles: tuple[Role, ...]
    whole_plant: bool = False
    """Closed to keys that are limited to lines."""
    public: bool = False


PUBLIC = Rule(tuple(Role), public=True)
ANY_KEY = Rule(tuple(Role))
INGEST = Rule((Role.INGEST, Role.ADMIN))
READ = Rule((Role.READ, Role.OPERATE, Role.ADMIN))
OPERATE = Rule((Role.OPERATE, Role.ADMIN))
ADMIN = Rule((Role.ADMIN,))
ADMIN_PLANT = Rule(ADMIN.roles, whole_plant=True)

# The first match counts. `{name}` is one segment, and `/**` is a path and all that is below it.
RULES: tuple[tuple[str, str, Rule], ...] = (
    ("POST", "/v1/lines/{line}/measurements", INGEST),
    ("GET", "/v1/lines", READ),
    ("GET", "/v1/lines/{line}", ANY_KEY),  # `send` needs the definition to read its file
    ("PUT DELETE", "/v1/lines/{line}", ADMIN),
    ("GET", "/v1/lines/{line}/**", READ),
    ("POST", "/v1/lines/{line}/repaired", OPERATE),
    ("POST", "/v1/lines/{line}/relearn", OPERATE),
    ("POST", "/v1/lines/{line}/baselines/**", OPERATE),
    ("POST", "/v1/lines/{line}/shelve", OPERATE),
    ("POST", "/v1/lines/{line}/unshelve", OPERATE),
    ("GET", "/v1/shelves", READ),
    ("GET", "/v1/notices", READ),
    ("GET", "/v1/audit", READ),
    ("POST", "/v1/lines/{line}/corrections", OPERATE),
    ("POST", "/v1/lines/{line}/cancel-relearn", OPERATE),
    ("POST", "/console/lines/{line}/changes", ADMIN),
    ("GET", "/v1/alarms/**", READ),
    ("POST", "/v1/alarms/{id}/{action}", OPERATE),
    (WEBSOCKET, "/v1/events", READ),
    ("GET POST PUT DELETE", "/v1/targets/**", ADMIN_PLANT),
    ("GET PUT DELETE", "/v1/sources/**", ADMIN_PLANT),
    ("GET", "/metrics", READ),
    ("POST", "/console/lines/{line}/readings", OPERATE),
    ("GET", "/console/lines/{line}/**", READ),
    ("GET", "/console/notices", READ),
    ("POST", "/console/draft", ADMIN),
    ("GET POST DELETE", "/v1/session", PUBLIC),
    ("GET", "/healthz", PUBLIC),
    ("GET", "/readyz", PUBLIC),
    ("GET", "/", PUBLIC),
    ("GET", "/favicon.ico", PUBLIC),
    ("GET", "/static/**", PUBLIC),
    ("GET", "/docs/**", PUBLIC),
    ("GET", "/openapi.json", PUBLIC),
)


def _pattern(template: str) -> re.Pattern[str]:
    pattern = re.escape(template).replace(r"/\*\*", "(?:/.*)?")
    return re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+)", pattern))


_COMPILED = [(methods.split(), _pattern(path), rule) for methods, path, rule in RULES]


@lru_cache(maxsize=2048)
def rule_for(method: str, path: str) -> tuple[Rule | None, str | None]:
    """The rule for a request, and the line that its path names."""
    method = "GET" if method == "HEAD" else method
    for methods, pattern, rule in _COMPILED:
        if method in methods and (match := pattern.fullmatch(path)):
            return rule, match.groupdict().get("line")
    return None, None


def authorise(caller: Caller, rule: Rule, line: str | None) -> None:
    if caller.role not in rule.roles:
        needed = " or ".join(rule.roles)
        raise Problem(
            403, f'this needs the role {needed}; the key "{caller.name}" has {caller.role}'
        )
    if rule.whole_plant and caller.lines is not None:
        raise Problem(
            403, f'this concerns every line, and the key "{caller.name}" is limited to some'
        )
    if line is not None and not caller.may_see(line):
        raise Problem(403, f'the key "{caller.name}" is not for the line "{line}"')
