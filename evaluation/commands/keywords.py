"""Turns a function of a study into a function of keywords, one for each field of its description."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Fields = ParamSpec("Fields")
Study = TypeVar("Study")
Answer = TypeVar("Answer")


def takes_fields_of(
    description: Callable[Fields, Study],
) -> Callable[[Callable[[Study], Answer]], Callable[Fields, Answer]]:
    def decorate(run: Callable[[Study], Answer]) -> Callable[Fields, Answer]:
        @functools.wraps(run)
        def command(*given: Fields.args, **keywords: Fields.kwargs) -> Answer:
            return run(description(*given, **keywords))

        returned = inspect.signature(run).return_annotation
        vars(command)["__signature__"] = inspect.signature(description).replace(return_annotation=returned)
        return command

    return decorate
