"""Open whatever a `save` wrote."""

from typing import Any

from jumpest._core import _files
from jumpest._core._docs import documented
from jumpest._core._errors import DataError
from jumpest._core._saving import UnknownClassError, check_against, from_document
from jumpest._core._typing import PathLike


@documented
def load(path: PathLike) -> Any:
    """Read what a `save` wrote. Loading never runs code.

    Parameters
    ----------
    path : str or path
        A JSON file from this or an earlier release.

    Returns
    -------
    results, posterior or RiskNeutral

    Warns
    -----
    DataWarning
        If the log-likelihood is not the one that was saved, because the file was edited or a class
        of your own has changed. The summary repeats that.

    Raises
    ------
    DataError
        If the file is cut short, foreign, or from a newer release, or if it names a class of your
        own that has not been defined.

    Examples
    --------
    {black_scholes}
    >>> q.save("q.json")
    >>> je.load("q.json").process == q.process
    True
    """
    document = _files.read(path)
    try:
        loaded = from_document(document)
        check_against(loaded, document)
        return loaded
    except UnknownClassError as error:
        raise DataError(f"{path} cannot be opened: {error}") from error
    except KeyError as error:
        raise DataError(f"{path} is damaged: the field {error} is missing.") from error
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged, or comes from a newer jumpest: {error}") from error
