"""Find the cheapest inventory policy that serves at least 95 % of demand from stock."""

import krigopt_gpu as ko

inventory = ko.problems.get("inventory-fill-rate")


def simulate(x, seed):
    """One replication, with two outputs: {"cost": ..., "fill_rate": ...}."""
    return inventory(x, seed)


result = ko.minimize(
    simulate,
    {"s": ko.Integer(1, 60), "S": ko.Integer(10, 100)},
    budget=300,
    objective="cost",
    limits={"fill_rate": (0.95, None)},
    seed=0,
)
print(result)

at_answer = result.history.query("s == @result.x['s'] and S == @result.x['S']")
print(f"Fill rate there: {at_answer['fill_rate'].mean():.3f}")
