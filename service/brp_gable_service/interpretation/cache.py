"""Plots already drawn. A model never changes, so neither do they."""

from collections import OrderedDict

MOST_BYTES = 16 * 2**20


class PlotCache:
    """By model id and name. The least recently used go first."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._plots: OrderedDict[tuple[str, str], bytes] = OrderedDict()
        self._room = most_bytes

    def get(self, model_id: str, name: str) -> bytes | None:
        if (model_id, name) in self._plots:
            self._plots.move_to_end((model_id, name))
        return self._plots.get((model_id, name))

    def keep(self, model_id: str, name: str, svg: bytes) -> None:
        self._room += len(self._plots.pop((model_id, name), b"")) - len(svg)
        self._plots[model_id, name] = svg
        while self._room < 0:
            self._room += len(self._plots.popitem(last=False)[1])
