"""The BER's upper bound as docs/campaigns.md states it, by SciPy."""

from scipy.stats import gamma


def renew_upper_bounds(document):
    """Gives a stored result file today's upper bounds, and leaves all else as it was written."""
    for point in document["points"]:
        payload = document["parameters"]["curves"][point["curve"]]["bits"]
        bits = [(point["frames"] - user.get("absent", 0)) * payload for user in point["users"]]
        rows = zip([point, *point["users"]], [sum(bits), *bits], strict=True)
        for row, sent in rows if bits else ():
            unseen = max(row["worst_frame"], payload / 2)
            mean, variance = row["bit_errors"] + unseen, row["squared_errors"] + unseen**2
            most = gamma.ppf(0.975, mean**2 / variance, scale=variance / mean)
            row["ber_interval"][1] = float(f"{min(most / sent, 1):.4g}")
    return document
