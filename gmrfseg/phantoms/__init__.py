"""Simulated scans whose truth is known."""

from typing import Literal

PhantomKind = Literal["brain", "potts", "thz", "pet"]
