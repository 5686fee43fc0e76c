"""What a calibration file says: how a hard-bearing stand's probes respond to a force at each bearing."""

import itertools
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from heavyspot.arrays import Vectors
from heavyspot.balancing.vector_text import parse_vector
from heavyspot.config.method import SpeedRpm
from heavyspot.schema import Document, Name, Number, Positive, Table, require_unique

_Small = Annotated[Number, Field(ge=0, le=1e6)]


class AtSpeed(Table):
    rpm: SpeedRpm
    response_um_n: Annotated[list[tuple[str, str]], Field(min_length=2, max_length=8)]
    """A row for each probe, with a vector for each bearing, as if the rotor had no mass."""
    sigma_um_n: tuple[_Small, _Small]
    """Of a vector in each column."""
    correlation: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """Between the errors of the two columns."""

    @model_validator(mode="after")
    def _tells_the_bearings_apart(self) -> Self:
        if np.linalg.matrix_rank(self.response) < 2:
            raise ValueError("response_um_n does not tell the two bearings apart")
        return self

    @property
    def response(self) -> Vectors:
        return np.array([[parse_vector(text) for text in row] for row in self.response_um_n])

    @property
    def covariance(self) -> Vectors:
        shares = np.array([[1, self.correlation], [self.correlation, 1]], complex)
        return np.asarray(np.outer(self.sigma_um_n, self.sigma_um_n) * shares, complex)


class Calibration(Document):
    made: Name
    proving_rotor: Name
    proving_mass_kg: Positive
    depends_on: str
    """The stand's channels and measuring chain as they were."""
    probes: Annotated[list[Name], Field(min_length=2, max_length=8)]
    stiffness_n_um: tuple[Annotated[Number, Field(ge=1e-6)], Annotated[Number, Field(ge=1e-6)]]
    unexplained_um_n: _Small = 0.0
    """The further compliance of a support that would explain how the response grew with speed."""
    spread: Annotated[Number, Field(ge=0.005, le=0.2)] = 0.04
    """The standard uncertainty of a support's response from one rotor to another, as a share."""
    speed: Annotated[list[AtSpeed], Field(min_length=1, max_length=12)]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        require_unique("probe", self.probes)
        if any(len(each.response_um_n) != len(self.probes) for each in self.speed):
            raise ValueError("each speed's response_um_n needs a row for each of the probes")
        if any(low.rpm >= high.rpm for low, high in itertools.pairwise(self.speed)):
            raise ValueError("the speeds must rise")
        return self
