"""A gmm run has the maps and tables of any mixture, and no others."""

from gmrfseg.runs.classes import MixtureOutputs

OUTPUTS = MixtureOutputs
