"""The built-in policies by name, and the syntax of their options."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from aeajax._checks import InputError, scalar, unknown
from aeajax._numerics.pytree import is_traced, real_array
from aeajax.policies import (
    aea,
    ckg,
    classic,
    eb_tci,
    kn,
    knowledge,
    margin,
    neighbours,
    ocba_co,
    paired,
    racing,
    rejects,
    robust,
    thompson,
)
from aeajax.policies.protocol import Policy
from aeajax.policies.rule import Rule, rule_of

DEFAULT = "default"  # stands for one of the next four
_UNPAIRED, _PAIRED, _RACING, _LEARNING = "aea-margin", "aea-paired", "racing", "aea-factors"
SHUFFLED = "shuffled"
# The rules that go by each design's own moments.
RULES: dict[str, Rule] = {
    "aea": aea.Aea(),
    "aea-nosp": aea.Aea(prefactors=False),
    "bold": classic.Bold(),
    "ts-kkt-ids": thompson.KktIds(),
    "oea": classic.Oea(),
    "fcba": classic.Fcba(),
    "ocba": classic.Ocba(),
    "ttts": thompson.TopTwo(),
    "ts": thompson.Thompson(),
    "equal": classic.Equal(),
    "aoap": classic.Aoap(),
    "aea-robust": robust.Robust(),
    "aea-margin": margin.Margin(),
    "eb-tci": eb_tci.EbTci(),
    "kg": knowledge.KnowledgeGradient(),
    "successive-rejects": rejects.SuccessiveRejects(),
    "ocba-m": classic.OcbaM(),
}
ALL_RULES = RULES | {_PAIRED: paired.Paired(), "kn": kn.Kn(), SHUFFLED: classic.Shuffled(), "ocba-co": ocba_co.OcbaCo()}
ALL_RULES |= {_RACING: racing.Racing(), _LEARNING: neighbours.Neighbours(), "ckg": ckg.CorrelatedGradient()}


def _parse_options(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or key in options:
            raise InputError(f"cannot read the policy option {item!r}; write each once, as in aea:n0=10,floor=0.01")
        try:
            options[key] = float(value)
        except ValueError:
            options[key] = value
    return options


def _options(rule: Rule) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(rule) if field.metadata.get("option", True)]


def _spell(value: Any) -> str:
    if is_traced(value):
        return "traced"
    if callable(value):
        return str(getattr(value, "__name__", "schedule")).strip("<>")
    return value if isinstance(value, str) else repr(float(value)).removesuffix(".0")


def _policy(name: str, rule: Rule, as_default: bool) -> Policy:
    """A rule's policy, named so that every spelling of the same options gets the same name."""
    changed = [
        f"{field.name}={_spell(value)}"
        for field in sorted(_options(rule), key=lambda field: field.name)
        if is_traced(value := getattr(rule, field.name)) or value != field.default
    ]
    spelt = f"{name}:{','.join(changed)}" if changed else name
    policy = Policy(spelt, rule.init, rule, rule.n0, batched=True)
    object.__setattr__(policy, "_as_default", as_default)
    return policy


_known_policy = functools.lru_cache(maxsize=256)(_policy)  # one object for each rule


def _option(rule: Rule, key: str, value: Any) -> Any:
    if callable(value) or not (is_traced(value) and key in rule._data):
        return scalar(key, value)
    return real_array(key, value, 0)


def is_default(policy: object) -> bool:
    """Whether this is the name `default`, with or without options."""
    return isinstance(policy, str) and policy.partition(":")[0].strip().lower() == DEFAULT


def real_name(name: str, pairs: bool = False, races: bool = False, learns: bool = False) -> str:
    """The name, with `default` replaced.

    Args:
        pairs: The question is a ranking, and its runs share their noise or a certificate is sought.
        races: A certificate is sought for another question. Options that only the soft minimum has ask for that.
        learns: The designs have factors, and that is to count for more than the other two.
    """
    if not is_default(name):
        return name
    options = "".join(name.partition(":")[1:])
    races = races and _parse_options(options[1:]).keys() <= {"n0"}
    return (_LEARNING if learns else _PAIRED if pairs else _RACING if races else _UNPAIRED) + options


def as_asked(policy: str | Policy) -> str | Policy:
    """What `make_policy("default")` made goes by that name again, as the rule depends on where it is used."""
    if isinstance(policy, Policy) and policy._as_default and is_named(policy):
        return DEFAULT + "".join(policy.name.partition(":")[1:])
    return policy


def make_policy(name: str, **options: ArrayLike | str | Callable[[Array, Array], Array]) -> Policy:
    """The built-in policy called `name`, with options in the name or as keywords.

    Keywords can carry what text cannot: a temperature schedule, or for `replicate` and `adaptive_pics`, a temperature,
    floor or beta that `vmap` sweeps. `"default"` gives `aea-margin`, which gives way to `aea-paired`, `racing` or
    `aea-factors` wherever that name would.

    >>> make_policy("aea:floor=0.010", n0=10).name
    'aea:floor=0.01,n0=10'
    """
    base, _, text = real_name(name).partition(":")
    base = base.strip().lower()
    if base not in ALL_RULES:
        if "," in base:
            raise InputError(f"unknown policy {name!r}; give each policy separately (repeat --policy)")
        raise unknown("policy", base, [DEFAULT, *ALL_RULES])
    given: dict[str, Any] = _parse_options(text) | {
        key: _option(ALL_RULES[base], key, value) for key, value in options.items()
    }
    known = [field.name for field in _options(ALL_RULES[base])]
    for key in given:
        if key not in known:
            raise unknown(f"option of {base}:", key, known)
    floats = {key: float(value) for key, value in given.items() if type(value) is int and key != "n0"}
    rule = ALL_RULES[base]._replace(**given | floats)
    return (_policy if is_traced(rule) else _known_policy)(base, rule, is_default(name))


def is_built_in(name: str) -> bool:
    """Whether this is the standard spelling of a built-in policy."""
    try:
        return make_policy(name).name == name
    except InputError:
        return False


def first_runs_of(name: str) -> int:
    """The n0 of the built-in policy of this name, or else the usual one."""
    return make_policy(name).n0 if is_built_in(name) else Rule.n0


def is_named(policy: Policy) -> bool:
    """Whether the name alone says what the policy does, as it holds no code of the user's."""
    return is_built_in(policy.name) and rule_of(make_policy(policy.name)) == rule_of(policy)


def policy_for(policy: str | Policy, pairs: bool, races: bool = False, learns: bool = False) -> Policy:
    """The policy that an argument means. The flags are those of `real_name`."""
    if isinstance(policy := as_asked(policy), str):
        return make_policy(real_name(policy, pairs, races, learns))
    if not isinstance(policy, Policy):
        raise InputError(f"policy is {policy!r}; pass a name such as 'aea', or an aeajax.Policy")
    if policy._as_default and (pairs or learns):
        where, name = ("factors", _LEARNING) if learns else ("pairing or a tolerance", _PAIRED)
        raise InputError(f"with {where} the default is {name}, which takes no temperature")
    return policy
