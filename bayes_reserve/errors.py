"""The package's errors and warnings."""

from collections.abc import Iterable
from difflib import get_close_matches
from math import inf
from numbers import Real


class InputError(ValueError):
    """The data, a recipe, a saved fit or an argument cannot be used as given.

    The message names the cause and the remedy.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> try:
    ...     br.Delay("weibul")
    ... except br.InputError as error:
    ...     print(error)
    Unknown ... 'weibul'. Did you mean 'weibull'? Choose from: ...
    """


class ReserveWarning(UserWarning):
    """Something about the data or the model limits what the reserve can be trusted for.

    Examples
    --------
    To stop a script at the first such warning, turn it into an error. Here the ledger's date
    lies within a year, which a yearly triangle does not suit.

    >>> import warnings
    >>> import bayes_reserve as br
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", br.ReserveWarning)
    ...     br.sample_claims("2024-06-30").to_chainladder()
    Traceback (most recent call last):
    bayes_reserve.errors.ReserveWarning: ...
    """


class ConvergenceWarning(ReserveWarning):
    """The sampler has not converged, so the fit's results should not be used.

    Examples
    --------
    Twenty draws are far too few, and the warning says so.

    >>> import warnings
    >>> import bayes_reserve as br
    >>> model = br.load_model("ibnr-count").replace(sampler=br.Sampler(draws=20, retry=False))
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", br.ConvergenceWarning)
    ...     model.fit(br.sample_claims(), seed=1, progress=False)
    Traceback (most recent call last):
    bayes_reserve.errors.ConvergenceWarning: The fit has NOT converged, so do not use its ...
    """


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    known = list(known)
    nearest = get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(known)}." if known else "There is none to choose from."
    return InputError(f"Unknown {what} {name!r}.{hint} {choices}")


def require_choice(what: str, name: object, known: Iterable[str]) -> None:
    """Raise `InputError` unless `name` is one of `known`."""
    known = list(known)
    if name not in known:
        raise unknown(what, name, known)


def require_whole(what: str, value: object, least: int, most: int | None = None) -> None:
    """Raise `InputError` unless `value` is a whole number within the limits."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):  # type: ignore[operator]
        limits = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{what} must be a whole number {limits}, not {value!r}.")


def require_positive(what: str, value: object) -> None:
    """Raise `InputError` unless `value` is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
        raise InputError(f"{what} must be a number above zero, not {value!r}.")


def require_flags(**flags: object) -> None:
    """Raise `InputError` unless every value is true or false: the text "false" is neither."""
    for what, value in flags.items():
        if not isinstance(value, bool):
            raise InputError(f"{what} must be true or false, not {value!r}.")


def require_type(what: str, value: object, kind: type) -> None:
    """Raise `InputError` unless `value` is an instance of `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be of the type {kind.__name__}, not {type(value).__name__}.")


def option(name: str, value: str | None = None) -> str:
    """An option as a message names it, for the command line and for Python."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return f"{flag} (in Python, {name}=True)"
    return f"{flag} {value} (in Python, {name}={value!r})"
