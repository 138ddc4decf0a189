"""The gap at which a round of epochs ends."""


class Aim:
    """A round that may be the last aims at the share `first` of the tolerance.

    Should another be needed, the epochs underrate the gap, so that share is divided by `fall`.
    """

    def __init__(self, first: float, fall: float) -> None:
        self.share, self.fall = first, fall

    def goal(self, gap: float, reduction: float, allowed: float) -> float:
        last = self.share * min(allowed, gap)
        if last <= reduction * gap:
            return reduction * gap
        self.share /= self.fall
        return last
