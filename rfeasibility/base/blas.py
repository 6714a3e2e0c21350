"""Our matrices are small, so BLAS threads only cost start-up time and address space. A user's program may need them."""

import os

_THREADS, _OURS = "OPENBLAS_NUM_THREADS", "_RFEAS_SET_BLAS_THREADS"


def use_one_thread() -> None:
    """Unless the user has chosen. It only takes effect before NumPy is imported."""
    if _THREADS not in os.environ:
        os.environ.update({_THREADS: "1", _OURS: "1"})


def users_environment() -> dict[str, str]:
    """Without what `use_one_thread` added, in this process or in its parent."""
    return {
        name: value for name, value in os.environ.items() if _OURS not in os.environ or name not in (_THREADS, _OURS)
    }
