"""Gives the reference the estimators' docstrings as Python completes them."""

import inspect

import griffe


class SharedDocstrings(griffe.Extension):
    def on_class_instance(self, *, cls, **_):
        if cls.docstring and "{shared}" in cls.docstring.value:
            cls.docstring.value = inspect.getdoc(griffe.dynamic_import(cls.path))
