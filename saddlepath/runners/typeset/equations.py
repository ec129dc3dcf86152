"""The statement of a model: objective, equations, conditions and bounds, one member a family."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.template_expr import IndexTemplate
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.mpec import Complementarity

from saddlepath.declare.marks import Discounted, Scheduled, Shifted, mark_of, time_position
from saddlepath.runners.typeset.expressions import PRODUCT, Printer, as_tuple, shape
from saddlepath.runners.typeset.symbols import number

_LINE_WIDTH = 62
_FEW = 8


@dataclass
class Equation:
    """One statement. `parts` are pieces of LaTeX between which a line may break."""

    name: str
    parts: list[str]
    remarks: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        lines = [self.parts[0]]
        for part in self.parts[1:]:
            if _width(lines[-1]) > 10 and _width(lines[-1] + part) > _LINE_WIDTH:
                lines.append(part)
            else:
                lines[-1] += f" {part}"
        return lines


def equations_of(model: Any) -> dict[str, list[Equation]]:
    """The model's statements under their headings."""
    time = next(model.component_objects(ContinuousSet), None)
    return _Statement(Printer(time)).of(model)


class _InnerDate(IndexTemplate):
    """A symbolic date inside the horizon, for rules that treat its two ends apart."""

    def __init__(self, time: Any) -> None:
        super().__init__(time)
        self.singled_out: set[float] = set()

    def _after(self, other: Any) -> bool:
        if not isinstance(other, Real) or self._set.first() < other < self._set.last():
            raise ValueError("the rule changes inside the horizon")
        self.singled_out.add(float(other))
        return other <= self._set.first()

    def __eq__(self, other: object) -> bool:
        self._after(other)
        return False

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: Any) -> bool:
        return not self._after(other)

    __gt__ = __ge__ = _after
    __le__ = __lt__
    __hash__ = IndexTemplate.__hash__


class _Statement:
    def __init__(self, printer: Printer) -> None:
        self.printer = printer
        self.time = printer.time

    def of(self, model: Any) -> dict[str, list[Equation]]:
        groups: dict[str, list[Equation]] = {
            heading: [] for heading in ("Objective", "Equations", "Definitions", "Conditions")
        }
        for component in sorted(_components(model), key=lambda c: c.ctype is not pyo.Objective):
            for heading, equation in self._statements(component):
                if component.doc:
                    equation.remarks.insert(0, component.doc)
                groups[heading].append(equation)
        return {heading: found for heading, found in groups.items() if found}

    def _statements(self, component: Any) -> Iterator[tuple[str, Equation]]:
        printer, mark, kind = self.printer, mark_of(component), component.ctype
        if kind is pyo.Objective:
            for one in component.values():
                if one.active:
                    sense = r"\min\;" if one.is_minimizing() else r"\max\;"
                    yield "Objective", Equation(one.name, [sense, *printer.terms(one.expr)])
        elif isinstance(mark, Discounted) or kind is Integral:
            yield "Objective" if _is_optimised(component) else "Definitions", self._sum(component)
        elif kind is pyo.Constraint or kind is Complementarity:
            for equation, always in self._rows(component):
                yield "Equations" if always else "Conditions", equation
        elif kind is pyo.Expression:
            yield from (("Definitions", equation) for equation, _ in self._rows(component))
        elif isinstance(mark, Scheduled):
            yield "Definitions", self._schedule(component, mark)
        elif isinstance(mark, Shifted):
            if mark.outside is not None:
                yield "Conditions", self._outside(component, mark)
        elif kind is pyo.Var or kind is DerivativeVar:
            yield from (("Conditions", equation) for equation in self._limits(component))

    def _symbolic(self, rule: Callable[[Any], Any]) -> tuple[Any, set[float]]:
        """What a rule gives at a symbolic date, or None; and the dates that it treats apart."""
        inner = _InnerDate(self.time)
        for date in (IndexTemplate(self.time), inner):
            try:
                return rule(date), inner.singled_out
            except Exception:  # Any rule may refuse a symbolic date, in any way.
                continue
        return None, set()

    def _rows(self, component: Any) -> Iterator[tuple[Equation, bool]]:
        """Each different form that a family takes, and whether it holds at every date."""
        place = time_position(component)
        members: dict[tuple[Any, ...], list[Any]] = {}
        for index, row in component.items():
            if getattr(row, "active", True) and _content(row) is not None:
                members.setdefault(_without(as_tuple(index), place), []).append(row)
        rule = getattr(component, "_init_rule", None) or getattr(component, "_rule", None)
        forms: dict[Any, tuple[Equation, bool]] = {}
        # The entries of a list are equations of their own, not members of one family.
        listed = isinstance(component, pyo.ConstraintList)
        for index in list(members)[:200] if listed else _sample(list(members)):
            rows, general, apart = members[index], None, set[float]()
            if place is not None and rule is not None:
                general, apart = self._symbolic(_at_date(rule, component, index, place))
            remarks = _remarks(component, index, len(members))
            if general is not None and not isinstance(general, type):
                parts = self._written(component, _with(index, place, self._now()), general)
                key = tuple(map(shape, _sides(general)))
                forms.setdefault(key, (Equation(component.name, parts, remarks), True))
                rows = [row for row in rows if as_tuple(row.index())[place or 0] in apart]
            elif place is not None and general is None:
                rows, remarks = rows[:1], [*remarks, "given date by date; one date is shown"]
            for row in rows:
                parts = self._written(component, as_tuple(row.index()), _content(row))
                key = ("dated", *map(shape, _sides(_content(row))))
                always = (place is not None and general is None) or _in_time(component)
                key += () if place is None else (as_tuple(row.index())[place],)
                forms.setdefault(key, (Equation(component.name, parts, [*remarks]), always))
        yield from forms.values()

    def _now(self) -> IndexTemplate:
        return IndexTemplate(self.time)

    def _written(self, component: Any, index: tuple[Any, ...], content: Any) -> list[str]:
        printer = self.printer
        if component.ctype is pyo.Expression:
            first, *rest = printer.terms(content)
            return [f"{printer.reference(component, index)} = {first}", *rest]
        if component.ctype is Complementarity:
            one, other = map(printer.relation, content)
            return [*one, r"\quad\perp\quad", *other]
        return printer.relation(content)

    def _sum(self, component: Any) -> Equation:
        """A PresentValue or an Integral."""
        printer, mark = self.printer, mark_of(component)
        key = next(iter(component.keys()), None)
        index, block = as_tuple(key), component.parent_block()
        if mark is None:
            mark = Discounted(_integrand(component), 0, component.loc)
        indexed = hasattr(mark.rate, "keys") and key is not None and key in mark.rate
        discount = printer.discount(mark.rate[key] if indexed else mark.rate, "t")

        def at(date: Any) -> Any:
            return mark.rule(block, *_with(index, mark.position, date))

        remarks = _remarks(component, index, len(component))
        flow, _ = self._symbolic(at)
        if flow is None:
            flow = at(self.time.first())
            remarks.append("the integrand is given date by date; its first date is shown")
        span = rf"\int_{{{printer.date(self.time.first())}}}^{{{printer.date(self.time.last())}}}"
        left = f"{printer.reference(component, index)} = {span} {discount}"
        return Equation(
            component.name, [rf"{left}{printer.piece(flow).factor(PRODUCT)}\,dt"], remarks
        )

    def _schedule(self, component: Any, mark: Scheduled) -> Equation:
        latex, word = self.printer.latex, "from" if mark.between == "step" else "at"
        points = sorted(mark.points, key=lambda point: pyo.value(point[0]))
        parts = [rf"{latex(level)} \text{{ {word} }} t = {latex(date)}" for date, level in points]
        parts = parts if len(parts) <= _FEW else [*parts[:3], r"\ldots", parts[-1]]
        parts = [*(rf"{part},\quad" for part in parts[:-1]), parts[-1]]
        name = self.printer.reference(component, (), "t")
        remarks = ["straight between these dates"] if mark.between == "linear" else []
        return Equation(component.name, [f"{name} =", *parts], remarks)

    def _outside(self, component: Any, mark: Shifted) -> Equation:
        """A history or a future."""
        printer = self.printer
        index = _without(as_tuple(next(iter(component.keys()))), time_position(component))
        level = mark.outside
        if isinstance(level, pyo.Param) and level.is_indexed():
            level = level[index]
        elif callable(level) and not hasattr(level, "is_expression_type"):
            level, _ = self._symbolic(lambda date: mark.outside(*index, date))
        end = self.time.first() if mark.direction < 0 else self.time.last()
        given = r"\text{ is given}" if level is None else f"= {printer.latex(level)}"
        span = rf"\quad\text{{for }}\; t {'<' if mark.direction < 0 else '>'} {printer.date(end)}"
        return Equation(
            component.name, [f"{printer.reference(mark.source, index, 't')}", given, span]
        )

    def _limits(self, variable: Any) -> Iterator[Equation]:
        """Fixed values and bounds."""
        printer, place = self.printer, time_position(variable)
        members: dict[tuple[Any, ...], list[Any]] = {}
        for index, one in variable.items():
            members.setdefault(_without(as_tuple(index), place), []).append(one)
        forms: dict[Any, list[tuple[tuple[Any, ...], str]]] = {}
        for index, dated in members.items():
            free = [one for one in dated if not one.fixed]
            uniform = len({one.bounds for one in free}) == 1 and (len(free) > 1 or len(dated) < 3)
            for order, one in enumerate(dated):
                name = printer.piece(one).text
                if one.fixed:
                    text = f"{name} = {number(one.value)}"
                    forms.setdefault(("fixed", order), []).append((index, text))
                elif one.bounds != (None, None) and (one is free[0] or not uniform):
                    if uniform and place is not None:
                        name = printer.reference(variable, index, "t").text
                    key = (order, one.lb is None, one.ub is None)
                    forms.setdefault(key, []).append((index, self._between(name, one)))
        for found in _sample(list(forms.values())):
            shown = found if len(found) <= 3 else found[:1]
            remarks = _remarks(variable, found[0][0] if len(found) > 3 else (), len(found))
            yield Equation(variable.name, [r",\quad ".join(text for _, text in shown)], remarks)

    def _between(self, name: str, variable: Any) -> str:
        def bound(stated: Any, value: float) -> str:
            named = stated is not None and pyo.value(stated) == value
            return self.printer.latex(stated if named else value)

        lower, upper = variable.bounds
        if upper is None:
            strict = variable.domain is pyo.PositiveReals and lower == 0
            return name + (" > " if strict else r" \ge ") + bound(variable._lb, lower)
        below = "" if lower is None else bound(variable._lb, lower) + r" \le "
        return rf"{below}{name} \le {bound(variable._ub, upper)}"


def _components(block: Any) -> Iterator[Any]:
    """The active components. Of an indexed block, only the first member's."""
    for component in block.component_objects(descend_into=False, active=True):
        if component.ctype is pyo.Block:
            for member in [one for one in component.values() if one.active][:1]:
                yield from _components(member)
        elif not (hasattr(component, "is_reference") and component.is_reference()):
            yield component


def _remarks(component: Any, index: tuple[Any, ...], count: int) -> list[str]:
    remarks = [f"one of {count}"] if index and count > 1 else []
    owner = component.parent_block().parent_component()
    return remarks + ([f"likewise in every {owner.local_name}"] if owner.is_indexed() else [])


def _in_time(component: Any) -> bool:
    return time_position(component.parent_block().parent_component()) is not None


def _is_optimised(integral: Any) -> bool:
    objectives = integral.model().component_data_objects(pyo.Objective, active=True)
    return any(
        integral.ctype is Integral
        or any(one.parent_component() is integral for one in identify_variables(objective.expr))
        for objective in objectives
    )


def _integrand(integral: Any) -> Callable[..., Any]:
    """The user's rule, which Pyomo keeps only inside its trapezoid formula."""
    return integral._rule._fcn.__globals__["rule"]


def _at_date(rule: Any, component: Any, index: tuple[Any, ...], place: int) -> Callable[[Any], Any]:
    def content(date: Any) -> Any:
        return rule(component.parent_block(), _with(index, place, date) if index else date)

    return content


def _content(row: Any) -> Any:
    return getattr(row, "_args", None) if row.ctype is Complementarity else row.expr


def _sides(content: Any) -> Iterable[Any]:
    return content if isinstance(content, tuple) else [content]


def _with(index: tuple[Any, ...], place: int | None, date: Any) -> tuple[Any, ...]:
    return (*index[:place], date, *index[place:])


def _without(index: tuple[Any, ...], place: int | None) -> tuple[Any, ...]:
    return index if place is None else index[:place] + index[place + 1 :]


def _sample(members: list[Any]) -> list[Any]:
    return members if len(members) <= _FEW else [*members[:2], members[-1]]


def _width(latex: str) -> int:
    """Roughly how many characters wide some LaTeX is drawn."""
    latex = re.sub(r"\\(left|right|text|dot|frac|,)|[{}_^ ]", "", latex)
    return len(re.sub(r"\\[A-Za-z]+", "x", latex))
