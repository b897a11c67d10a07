"""Changing some keys of a scenario, while its comments, its order and its other keys stay as they are."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError

from bassopt.formulations.errors import InputError


class Keys:
    """A table, whose keys are found in any letter case, as in reading."""

    def __init__(self, table: Any) -> None:
        self._table: MutableMapping[str, Any] = table

    def _spelt(self, key: str) -> str:
        return next((own for own in self._table if own.lower() == key), key)

    def get(self, key: str, default: Any = None) -> Any:
        held = self._table.get(self._spelt(key), default)
        return held.unwrap() if hasattr(held, "unwrap") else held

    def set(self, key: str, value: Any) -> None:
        """None removes the key."""
        if value is None:
            self._table.pop(self._spelt(key), None)
        elif value != self.get(key):
            self._table[self._spelt(key)] = _item(value)

    def table(self, key: str) -> "Keys":
        """The table of that name, which is added if there is none."""
        if self.get(key) is None:
            self._table[key] = tomlkit.table()
        if not isinstance(self.get(key), Mapping):
            raise InputError(f'"{key}" should be a table: put its keys under a line [{key}].')
        return Keys(self._table[self._spelt(key)])

    def entries(self, key: str) -> dict[str, "Keys"]:
        """The tables of a list, such as the channels, by their names."""
        if not (isinstance(held := self.get(key, []), list) and all(isinstance(entry, Mapping) for entry in held)):
            raise InputError(f"each {key} should begin with a line [[{key}]], in double brackets.")
        return {str(entry.get("name")): entry for entry in map(Keys, self._table.get(self._spelt(key), ()))}

    def add_entry(self, key: str, name: str) -> "Keys":
        if not self.entries(key):
            self.set(key, None)
            self._table[key] = tomlkit.aot()
        self._table[self._spelt(key)].append({"name": name})
        return self.entries(key)[name]


class Document(Keys):
    """A whole file."""

    def __init__(self, text: str) -> None:
        try:
            self._document = tomlkit.parse(text if text.endswith("\n") else f"{text}\n")
        except TOMLKitError as error:
            raise InputError(f"only plain TOML can be updated in place: {error}. Mend that line.") from None
        super().__init__(self._document)

    def text(self) -> str:
        return self._document.as_string()


def _item(value: Any) -> Any:
    """A value that stays on its key's line, but for sentences, which get a line each."""
    if isinstance(value, Mapping):
        inline = tomlkit.inline_table()
        inline.update(value)
        return inline
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        # tomlkit escapes some control characters as only TOML 1.1 allows, which Python's own reader refuses.
        return tomlkit.array(tomli_w.dumps({"x": value}).partition("=")[2].strip())
    return value
