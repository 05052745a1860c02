"""The one list of the sources of priors. The first that has some for a scan gives them."""

from gmrfseg.anatomy.priors import atlases, maps, network
from gmrfseg.anatomy.priors.source import PriorSource

SOURCES: list[PriorSource] = [
    maps.given_maps,
    atlases.learned_atlas,
    atlases.built_in,
    network.network,
]
