"""The [knowledge], [derived] and [[bias]] tables."""

from __future__ import annotations

import re

import numpy as np

from spinbound._checks import Floats, Ints, listing, reals
from spinbound.io.experiment.expression import Expression
from spinbound.io.experiment.section import Section
from spinbound.models.model import Model
from spinbound.models.problem import Acquisitions, bind

_ONE_ENTRY = re.compile(r".*\[[^:]*\]\s*")
_OPTIONS = {
    "fix": (),
    "tie": ("ratio",),
    "link": ("to", "value", "slope", "unit"),
    "prior": ("std", "mean"),
    "limit": ("low", "high"),
}


def with_knowledge(model: Model, section: Section) -> Model:
    """Apply each statement in the order of the file, as the methods of the same names would."""
    for verb in section.allow(*_OPTIONS):
        given = section.get(verb)
        for number, entry in enumerate(given if isinstance(given, list) else [given], 1):
            content = entry if isinstance(entry, dict) else {"select": entry}
            statement = section.child(f"{verb} {number}", content).allow("select", *_OPTIONS[verb])
            with statement.located():
                model = _apply(model, verb, statement)
    return model


def is_half_a_tie(model: Model, selector: str) -> bool:
    """Whether it names one parameter, as "decay[0]" does. "decay[:,0]" of one peak is harmless."""
    return bool(_ONE_ENTRY.fullmatch(selector)) and model._layout.select(selector).size == 1


def _apply(model: Model, verb: str, statement: Section) -> Model:
    selectors = statement.texts("select")
    if verb == "fix":
        return model.fix(*selectors)
    if verb == "tie":
        if len(selectors) == 1 and is_half_a_tie(model, selectors[0]):
            raise ValueError(
                f'"{selectors[0]}" is one parameter, and each entry of tie is a tie of its own; '
                'join several as in tie = [["decay[0]", "decay[1]"]]'
            )
        return model.tie(*selectors, ratio=statement.typed("ratio", bool, False))
    for selector in selectors:
        if verb == "link":
            model = model.link(
                selector,
                to=statement.typed("to", str),
                value=statement.get("value"),
                slope=statement.need("slope"),
                unit=statement.typed("unit", str, ""),
            )
        elif verb == "prior":
            model = model.prior(selector, statement.need("std"), statement.get("mean"))
        else:
            model = model.limit(selector, statement.get("low"), statement.get("high"))
    return model


def derived_from(section: Section, model: Model) -> dict[str, Expression]:
    """Read ``name = "formula"`` or ``name = {formula = "...", unit = "..."}`` for each quantity."""
    derived = {}
    for name, entry in section.content.items():
        content = entry if isinstance(entry, dict) else {"formula": entry}
        quantity = section.child(name, content).allow("formula", "unit")
        if name in model.parameters:
            raise quantity.error(f"the model has a parameter {name} already; choose another name")
        with quantity.located():
            formula, unit = quantity.typed("formula", str), quantity.typed("unit", str, "")
            derived[name] = Expression(formula, model, unit, name)
    return derived


def bias_from(
    sections: list[Section], model: Model, acquisition: Acquisitions
) -> tuple[Floats, Floats] | None:
    """Collect an estimator's bias and its gradient over the free parameters."""
    if not sections:
        return None
    leaders = bind(model, acquisition).leaders
    bias, gradient = np.zeros(len(leaders)), np.zeros((len(leaders), len(leaders)))

    def free(selector: str) -> Ints:
        indices = model._layout.select(selector).ravel()
        if (others := np.setdiff1d(indices, leaders)).size:
            names = listing(map(model._layout.describe, others), 4)
            raise ValueError(f"only a free parameter has a bias, not one fixed or tied: {names}")
        return np.asarray(np.argmax(indices[:, None] == leaders, axis=1))

    for section in sections:
        selector = section.allow("select", "value", "gradient", "by").typed("select", str)
        with section.located():
            rows, columns = free(selector), free(section.typed("by", str, selector))
            if len(columns) not in (1, len(rows)):
                raise ValueError("by must select one parameter, or as many as select does")
            value, slope = (
                model._pair(selector, name, reals(name, section.get(name, 0.0)))[1]
                for name in ("value", "gradient")
            )
            bias[rows] += value
            gradient[rows, columns] += slope
    return bias, gradient
