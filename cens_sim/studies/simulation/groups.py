"""What the config's sections `noise`, `censoring` and `predictors` have in common.

Each holds a distribution, whose name and parameters stand among the section's own keys, as in
`censoring: {distribution: normal, sd: 2, side: right}`.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import Law, NormalLaw
from cens_sim.studies.simulation.notation import Sentences
from cens_sim.studies.simulation.renamed import renamed_class
from cens_sim.studies.simulation.row_functions import columns_in, without_spacing


class Group(Setting):
    """A section of a config, such as `noise`, whose keys include those of a distribution.

    A subclass with a `NAME` is chosen by writing that name in place of a distribution's.
    """

    TAG = "distribution"
    EXPRESSIONS: ClassVar[tuple[str, ...]] = ()  # the keys that may hold an expression
    # The parameters that this group gives a distribution, by its name, where a config gives none.
    DEFAULT_PARAMETERS: ClassVar[dict[str, dict[str, float]]] = {}

    distribution: Law = NormalLaw()

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle the section, with the default for any key that is newer than the pickle."""
        defaults = {key: field.default for key, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> Self:
        if keys[cls.TAG] in cls.forms():
            return super().from_dict(keys)
        own = {key: keys[key] for key in keys.keys() & cls.model_fields.keys() - {cls.TAG}}
        parameters = {key: value for key, value in keys.items() if key not in own}
        parameters = cls.default_parameters(keys[cls.TAG], parameters) | parameters
        return cls(distribution=Law.from_dict(parameters), **own)

    @classmethod
    def default_parameters(cls, name: str, given: Mapping[str, object]) -> dict[str, float]:
        """Return the default parameters of the named distribution in this section of a config.

        There are none if `loc` or `scale` is `given`, since SciPy's defaults then hold.
        """
        return {} if given.keys() & {"loc", "scale"} else cls.DEFAULT_PARAMETERS.get(name, {})

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Return this section of a config, such as `noise`, as a dict of its keys.

        Without `defaults`, keys at their default are left out and expressions lose their spacing
        and case. That form identifies stored fits, so equal settings must give equal dicts.
        """
        own = self.model_dump(exclude={self.TAG}, exclude_none=True, exclude_defaults=not defaults)
        parameters = {self.TAG: self.NAME} if self.NAME else self.distribution.as_dict()
        name = parameters.pop(self.TAG)
        if not defaults:
            usual = self.default_parameters(name, parameters)
            parameters = {k: value for k, value in parameters.items() if value != usual.get(k)}
            texts = (key for key in self.EXPRESSIONS if isinstance(own.get(key), str))
            own |= {key: without_spacing(own[key]) for key in texts}
        return {self.TAG: name} | own | parameters

    def describe(self) -> Sentences:
        """Say what every key of this section does, for the written methods."""
        raise NotImplementedError

    @property
    def columns_read(self) -> set[int]:
        """The positions of the predictors that this noise scale or censoring limit depends on."""
        return {j for key in self.EXPRESSIONS for j in columns_in(getattr(self, key))}


def describe_redrawing(what: str, every: int | None) -> Sentences:
    """Say that successive replicates share a random draw, if they do."""
    if every in (None, 1):
        return []
    return [f"One draw of {what} is shared by each run of {every:,} successive replicates."]


__getattr__ = renamed_class
