"""Gives a public link class every link option as a named argument."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from harqsim.base.keywords import bound_arguments, parameters_of, signature_of
from harqsim.base.option_docs import with_options
from harqsim.codes.code import code_class
from harqsim.codes.options import CodeOptions
from harqsim.link.config import LINK_OPTIONS
from harqsim.link.link import CodedLink

LinkClass = TypeVar("LinkClass", bound=type[CodedLink])


def spelt_out(code: str) -> Callable[[LinkClass], LinkClass]:
    """Return a decorator that puts the link options into a class's signature and docstring.

    Options that belong only to channel codes other than `code` are left out.
    """
    defaults = code_class(code).defaults
    others = {"code", *CodeOptions.declared()} - defaults.keys()
    parameters = [each for each in parameters_of(LINK_OPTIONS) if each.name not in others]
    link = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = signature_of([link, *parameters], ["self", "rate", "symbols"], defaults)

    def decorate(link_class: LinkClass) -> LinkClass:
        constructor = link_class.__init__

        def __init__(*args: Any, **keywords: Any) -> None:
            constructor(**bound_arguments(link_class.__name__, signature, args, keywords))

        __init__.__signature__ = signature  # type: ignore[attr-defined]
        __init__.__doc__ = "Make the link. The class's help describes the options."
        link_class.__init__ = __init__  # type: ignore[method-assign]
        link_class.__doc__ = with_options(link_class.__doc__, LINK_OPTIONS, signature)
        return link_class

    return decorate
