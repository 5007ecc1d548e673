"""Which of the solver's options go together. A choice that does not suit those above it waits until it does."""

from napari_bispectrum.options import Options, Stage
from napari_bispectrum.recovery.regularizers import REGULARIZERS
from napari_bispectrum.recovery.settings import CHOICES


def methods_for(options: Options) -> list[str]:
    """Those that suit the objective."""
    return list(dict.fromkeys(method for method, _ in _combinations(options)))


def regularizers_for(options: Options) -> list[str]:
    """Those that suit the objective and the method."""
    methods = [options.method] if options.method in methods_for(options) else methods_for(options)
    suited = {name for method, names in _combinations(options) if method in methods for name in names}
    return [name for name in REGULARIZERS if name in suited]


def has_weight(options: Options) -> bool:
    """Whether there is anything for α to weigh."""
    offered = regularizers_for(options)
    names = [options.regularizer] if options.regularizer in offered else offered
    return any(REGULARIZERS[name].has_weight for name in names)


def in_force(options: Options, largest_radius: float) -> Options:
    """The solver's options without those that wait."""
    return options.only(Stage.SOLVER).changed(
        method=options.method if options.method in methods_for(options) else None,
        regularizer=options.regularizer if options.regularizer in regularizers_for(options) else None,
        alpha=options.alpha if has_weight(options) else None,
        radius=options.radius and min(options.radius, largest_radius),
    )


def _combinations(options: Options) -> list[tuple[str, tuple[str, ...]]]:
    return [
        combination
        for objective, methods in CHOICES.items()
        if options.objective in (None, objective)
        for combination in methods.items()
    ]
