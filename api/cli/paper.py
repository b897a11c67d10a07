"""`bassopt paper`: the paper's figures, recomputed."""

from bassopt.cli.running import Answer, Status


def paper() -> Answer:
    """Recompute the paper's figures, beside its printed results.

    The paper is Fibich and Golan, "Optimal promotions of new products on networks". --out writes report.html and an
    image of each figure.
    """
    from bassopt.paper import reproduce

    result = reproduce()
    status = Status.UNVERIFIED if result.unverified else Status.DONE
    return Answer(summary=result.summary, data=result.as_dict, files=result.files, status=status)
