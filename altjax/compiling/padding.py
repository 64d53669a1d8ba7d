"""A few array sizes, so that data sets of about one size share a compiled kernel."""


def padded_size(size: int) -> int:
    """The next of 32, 40, 48, 56, ... 128, 144, ...: little is wasted."""
    if size <= 32:
        return 32
    step = max(8, 1 << ((size - 1).bit_length() - 4))
    return -(-size // step) * step


def coarse_size(size: int) -> int:
    """For one fit, where compiling costs far more than wasted rows: 64, 256, 1024, 4096."""
    return next((step for step in (64, 256, 1024, 4096) if size <= step), padded_size(size))


def study_size(size: int) -> int:
    """For a short study, where compiling costs more than wasted rows: 128, 256, 512, 1024."""
    return next((step for step in (128, 256, 512, 1024) if size <= step), padded_size(size))
