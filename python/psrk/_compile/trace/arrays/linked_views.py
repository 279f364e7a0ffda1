"""Keeps a view in step with its source where the two cannot share cells.

The real part of a complex array is such a view: its elements are parts of the source's. So is an
array that is one of several, depending on the path.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

Cells = NDArray[Any]


class _Link(NamedTuple):
    source: Cells
    view: "weakref.ref[Cells]"
    to_view: Callable[[Cells], Cells]
    to_source: Callable[[Cells], Cells] | None


#: The links of each storage, by its id and then by the id of the view's.
_links: dict[int, dict[int, _Link]] = {}


def storage(cells: Cells) -> Cells:
    return cells if cells.base is None else cells.base


def linked(
    source: Cells,
    to_view: Callable[[Cells], Cells],
    to_source: Callable[[Cells], Cells] | None = None,
) -> Cells:
    """Cells that always hold `to_view(source)`.

    With its inverse `to_source`, they can be written to.
    """
    source, own = source.view(), to_view(source).copy()
    if source.flags.writeable:
        link = _Link(source, weakref.ref(own), to_view, to_source)
        keys = id(storage(source)), id(own)
        for key in keys:
            _links.setdefault(key, {})[id(own)] = link
        weakref.finalize(own, _forget, *keys)
    view = own.view()
    view.flags.writeable = source.flags.writeable and to_source is not None
    return view


def is_linked(storage: Cells) -> bool:
    return id(storage) in _links


def _forget(source: int, view: int) -> None:
    del _links[view], _links[source][view]
    if not _links[source]:
        del _links[source]


def changed(cells: Cells, cause: _Link | None = None) -> None:
    """Pass on a write to `cells`."""
    written = storage(cells)
    for link in list(_links.get(id(written), {}).values()):
        if link is cause or (view := link.view()) is None:
            continue
        if view is not written:
            view[...] = link.to_view(link.source)
            changed(view, link)
        elif link.to_source:
            link.source[...] = link.to_source(view)
            changed(link.source, link)


#: By the id of a storage, itself and a token for each storage that it is on some path.
_entangled: dict[int, tuple["weakref.ref[Cells]", frozenset[object]]] = {}


def entangle(merged: Cells, sources: list[Cells]) -> None:
    """Note that `merged` is a copy of one of `sources`, where NumPy would have that one itself."""

    def origins(cells: Cells, given: frozenset[object]) -> frozenset[object]:
        own, key = storage(cells), id(storage(cells))
        if key not in _entangled:
            _entangled[key] = weakref.ref(own, lambda _: _entangled.pop(key, None)), given
        return _entangled[key][1]

    changing = [origins(x, frozenset({object()})) for x in sources if storage(x).flags.writeable]
    origins(merged, frozenset().union(*changing))


def partners(cells: Cells) -> list[Cells]:
    """The storages that a write to `cells` reaches on some paths only."""
    own = storage(cells)
    if id(own) not in _entangled:
        return []
    origins = _entangled[id(own)][1]
    found = [x() for x, others in _entangled.copy().values() if not origins.isdisjoint(others)]
    return [x for x in found if x is not None and x is not own and x.flags.writeable]
