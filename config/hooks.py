"""The keys of a hook."""

from typing import Literal

from .secret import UrlOrSecret
from .table import Table


class HookSettings(Table):
    type: Literal["webhook"]
    url: UrlOrSecret
