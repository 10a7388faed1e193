"""The keys that let old samples go."""

from .table import Seconds, Table


class RetentionSettings(Table):
    keep: Seconds
