"""Set before NumPy loads: an idle BLAS thread spins, and slows the tests on the other cores."""

from gmrfseg.machine.environment import prepare_process

prepare_process()
