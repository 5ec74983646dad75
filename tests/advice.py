"""Follow the advice of a warning or an error, as a user would."""

import warnings

import pcg_dask as pcg
from pcg_dask._messages import PLACEHOLDERS, message_of


def messages_of(call, **options):
    """Return the warnings of a call, then its error if it has one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pcg.PCGWarning)
        try:
            call(**options)
            errors = []
        except (pcg.InputError, pcg.RunError) as error:
            errors = [message_of(error)]
    return [message_of(each.message) for each in caught if each.category is pcg.PCGWarning], errors


def follow_advice(code, call, fill=None, **options):
    """Require that `call(**options)` gives the message `code`, and that each of its remedies ends it.

    `fill` has the values for the options that the message leaves to the user, as in `covariates=NAME`.
    `test_advice.py` requires one such test for every message that has a remedy.
    """
    warned, errors = messages_of(call, **options)
    found = [message for message in warned + errors if message.code == code]
    assert found, f"no message {code!r} among {warned + errors}"
    assert found[0].remedies, found[0]
    for remedy in found[0].remedies:
        changes = {
            name: fill[name] if isinstance(value, str) and value in PLACEHOLDERS else value
            for name, value in remedy.options.items()
        }
        following = {name: value for name, value in (options | changes).items() if value is not None}
        warned, errors = messages_of(call, **following)
        assert not errors, f"{changes} is advised, then refused: {errors[0]}"
        assert found[0] not in warned, f"{changes} is advised, and changes nothing"
    return found[0]
