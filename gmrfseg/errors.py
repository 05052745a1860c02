"""The exceptions that gmrfseg raises on purpose."""


class InputError(ValueError):
    """Bad input or a bad setting, found before any sampling.

    The message is one sentence with the file, the cause and the remedy.
    """


class Interrupted(KeyboardInterrupt):
    """A signal stopped the work. `saved` tells whether the chains were handed over for saving."""

    def __init__(self, signal_number: int, *, saved: bool) -> None:
        super().__init__(signal_number)
        self.signal_number, self.saved = signal_number, saved
