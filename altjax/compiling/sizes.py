"""The sizes to which arrays are padded, so that similar work shares its compiled kernels."""


def padded_size(size: int) -> int:
    """Round a size up to one of 32, 40, 48, 56, ... 128, 144, ..., which wastes few rows."""
    return max(-(-close_size(size) // 8) * 8, 32)


def close_size(size: int) -> int:
    """Round a size up by an eighth at most."""
    step = 1 << max((size - 1).bit_length() - 4, 0)
    return -(-size // step) * step


def coarse_size(size: int) -> int:
    """Round a size up to 64, 256, 1024 or 4096. In one fit, compiling costs more than padding."""
    return next((step for step in (64, 256, 1024, 4096) if size <= step), padded_size(size))


def study_size(size: int) -> int:
    """Round a size up to 128, 256, 512 or 1024, so that short studies share their kernels."""
    return next((step for step in (128, 256, 512, 1024) if size <= step), padded_size(size))
