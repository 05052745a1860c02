"""The prior probability of each class at each site: by stick-breaking, or the same everywhere.

In *stick-breaking*, each class in turn takes a share of the probability that is left. Both updates
have the labels summed out, so they take each site's likelihood under each class.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gmrfseg.inference.gmrf.logistic import FieldState, LogisticField
from gmrfseg.inference.mcmc.model import Quantity, State
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team

#: The exponential of larger log odds could overflow.
_SUREST = 700.0


class Weights(Protocol):
    @property
    def traces(self) -> dict[str, Quantity]: ...

    def start(self, probabilities: Array, rng: np.random.Generator) -> State:
        """A first state, from a guess of each site's class probabilities, (classes, sites)."""

    def priors(self, state: State) -> Array:
        """(classes, sites), or (classes, 1)."""

    def update(
        self, state: State, likelihoods: Array, rng: np.random.Generator, team: Team
    ) -> None: ...

    def parameters(self, state: State) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class StickBreaking:
    """Class k takes the share logistic(eta_k) of what earlier classes left (Habimana, eq. 3.22)."""

    classes: int
    field: LogisticField

    @property
    def traces(self) -> dict[str, Quantity]:
        each_field = Quantity({"field": self.classes - 1})
        # The order of the breaks is part of the model. Relabelling permutes `stick_place`, so its
        # R-hat tells if chains have put the classes in different orders.
        return {
            "tau": each_field,
            "intercept": each_field,
            "stick_place": Quantity({"class": self.classes}),
        }

    def start(self, probabilities: Array, rng: np.random.Generator) -> State:
        """Fields of a random, moderate strength, fitted to the guess as if it were certain."""
        field, left = self.field.field, np.cumsum(probabilities[::-1], axis=0)[::-1]
        taus = field.variance * rng.uniform(1, 3, self.classes - 1) ** -2
        coefficients = [
            field.draw(tau, left[k] / 4, probabilities[k] - left[k] / 2, rng, Team())
            for k, tau in enumerate(taus)
        ]
        return {
            "coefficients": np.array(coefficients),
            "intercepts": np.zeros(len(taus)),
            "taus": taus,
        }

    def priors(self, state: State) -> Array:
        priors, left = [], np.ones(1)
        for field in _fields(state):
            taken, passed = self._shares(field)
            priors.append(left * taken)
            left = left * passed
        return np.array([*priors, left])

    def _shares(self, field: FieldState) -> tuple[Array, Array]:
        """What a class takes, and what it leaves. Neither rounds to 0 where the other nears 1."""
        odds = np.exp(np.minimum(self.field.log_odds(field), _SUREST))
        passed = 1 / (1 + odds)
        return odds * passed, passed

    def update(
        self, state: State, likelihoods: Array, rng: np.random.Generator, team: Team
    ) -> None:
        fields = _fields(state)
        # later[k] is a site's likelihood, given that its class comes after k.
        later = [likelihoods[-1]]
        for k in range(self.classes - 2, 0, -1):
            taken, passed = self._shares(fields[k])
            later.insert(0, taken * likelihoods[k] + passed * later[0])
        earlier, left = np.full(likelihoods.shape[1], 1e-300), np.ones(likelihoods.shape[1])
        for k, field in enumerate(fields):
            inside, outside = earlier + left * likelihoods[k], earlier + left * later[k]
            evidence = (inside / (inside + outside)).astype(np.float32)
            field = self.field.update(field, evidence, rng, team)
            state["coefficients"][k], state["intercepts"][k], state["taus"][k] = field
            if k + 1 < len(fields):
                taken, passed = self._shares(field)
                earlier, left = earlier + left * taken * likelihoods[k], left * passed

    def parameters(self, state: State) -> dict[str, Array]:
        places = np.arange(1.0, self.classes + 1)
        return {"tau": state["taus"], "intercept": state["intercepts"], "stick_place": places}


def _fields(state: State) -> list[FieldState]:
    return list(map(FieldState, state["coefficients"], state["intercepts"], state["taus"]))


@dataclass(frozen=True)
class Constant:
    """The plain mixture: one set of weights, uniform on the simplex a priori."""

    classes: int

    @property
    def traces(self) -> dict[str, Quantity]:
        return {"weight": Quantity({"class": self.classes})}

    def start(self, probabilities: Array, rng: np.random.Generator) -> State:
        return {"weights": rng.dirichlet(1 + 100 * probabilities.mean(axis=1))}

    def priors(self, state: State) -> Array:
        return np.asarray(state["weights"][:, None])

    def update(
        self, state: State, likelihoods: Array, rng: np.random.Generator, team: Team
    ) -> None:
        labels = draw_classes(self.priors(state) * likelihoods, rng)
        state["weights"] = rng.dirichlet(1 + np.bincount(labels, minlength=self.classes))

    def parameters(self, state: State) -> dict[str, Array]:
        return {"weight": state["weights"]}


def draw_classes(odds: Array, rng: np.random.Generator) -> NDArray[np.uint8]:
    """A row of `odds` (classes, sites) for each site, in proportion to its value."""
    points, labels = odds.sum(axis=0) * rng.random(odds.shape[1]), np.zeros(odds.shape[1], np.uint8)
    for row in odds[:-1]:
        points -= row
        labels += points >= 0
    return labels
