"""Networks, through onnxruntime."""

from pathlib import Path
from typing import Any


def session_of(weights: Path) -> Any:
    """It works in the calling thread, for more threads might add in another order."""
    import onnxruntime  # Only a brain needs it.

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.enable_mem_pattern, options.log_severity_level = False, 3
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
