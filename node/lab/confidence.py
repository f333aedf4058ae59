"""How sure a counted rate is."""

from scipy.special import betaincinv


def binomial_interval(events: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval of the rate `events / trials`.

    It never covers less than `confidence`, and stays honest where no event was seen at all.
    """
    if not 0 <= events <= trials:
        raise ValueError(f"{events} events cannot come from {trials} trials")
    tail = (1 - confidence) / 2
    low = betaincinv(events, trials - events + 1, tail) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
    return float(low), float(high)
